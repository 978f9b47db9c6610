"""The verb that scores a bank."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from . import signal_options as shared


def validate(
    bank: shared.BankArgument,
    config: shared.ConfigOption = None,
    signals: shared.SignalsOption = None,
    seed: shared.SeedOption = None,
    equal_spins: shared.EqualSpinsOption = False,
    injections: shared.InjectionsOption = None,
    ignore_columns: shared.IgnoreColumnsOption = None,
    signal_model: shared.SignalModelOption = None,
    template_model: shared.TemplateModelOption = None,
    sample_rate: shared.SampleRateOption = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row for each signal.")] = None,
    workers: shared.WorkersOption = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure the fitting factors of fresh signals or of injections, from real matches."""
    shared.check_drawing(signals, seed, equal_spins, injections)

    from ..finished.arguments import as_names
    from ..finished.scoring import open_subject
    from ..formats.scores import check_scores_path
    from ..run import coverage, summaries
    from ..system.process import keep_freed_memory, usable_cores

    if out:
        check_scores_path(out, {"the list of injections": injections, "the bank": bank})
    keep_freed_memory()
    seed = shared.SEED if seed is None else seed
    ignored, workers = as_names(ignore_columns or ()), workers or usable_cores()
    subject = open_subject(
        bank,
        config,
        template_model,
        signal_model=signal_model,
        workers=workers,
        ignore_columns=ignored,
        sample_rate=sample_rate,
    )
    if injections:
        binaries = subject.listed(injections)
    else:
        binaries = subject.drawn(signals or shared.SIGNALS, seed, equal_spins=equal_spins)
    found = subject.score(binaries, users_rows=bool(injections))
    figures = found.figures() | {"templates": len(subject.bank), "signal_model": subject.model.approximant}
    if injections:
        figures["outside_region"] = subject.outside_region(binaries)
    elif not signal_model:
        if subject.problem.sources:
            figures["sources"] = coverage.source_figures(subject.problem, subject.bank, seed)
        if cuts := coverage.cut_figures(subject.problem, subject.bank, seed):
            figures["cuts"] = cuts
    if out:
        coverage.write_found(out, binaries, found.recovery, subject.bank)
    print(json.dumps(figures) if as_json else summaries.table(coverage.describe(figures)))
