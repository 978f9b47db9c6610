"""The verb that scores a bank."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from .signal_options import (
    SEED,
    SIGNALS,
    BankArgument,
    ConfigOption,
    EqualSpinsOption,
    InjectionsOption,
    SeedOption,
    SignalModelOption,
    SignalsOption,
    TemplateModelOption,
    WorkersOption,
    check_drawing,
)


def validate(
    bank: BankArgument,
    config: ConfigOption = None,
    signals: SignalsOption = None,
    seed: SeedOption = None,
    equal_spins: EqualSpinsOption = False,
    injections: InjectionsOption = None,
    signal_model: SignalModelOption = None,
    template_model: TemplateModelOption = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write a row for each signal.")] = None,
    workers: WorkersOption = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure the fitting factors of fresh signals or of injections, from real matches."""
    check_drawing(signals, seed, equal_spins, injections)

    from ..base.process import keep_freed_memory, usable_cores
    from ..formats.scores import check_scores_path, write_scores
    from ..run import coverage, summaries
    from ..uses.scoring import open_subject

    if out:
        check_scores_path(out, {"the list of injections": injections, "the bank": bank})
    keep_freed_memory()
    seed = SEED if seed is None else seed
    subject = open_subject(bank, config, template_model, signal_model=signal_model, workers=workers or usable_cores())
    if injections:
        binaries = subject.listed(injections)
    else:
        binaries = subject.drawn(signals or SIGNALS, seed, equal_spins=equal_spins)
    found = subject.score(binaries, users_rows=bool(injections))
    figures = found.figures() | {"templates": len(subject.templates), "signal_model": subject.model.approximant}
    if injections:
        figures["outside_region"] = subject.outside_region(binaries)
    elif subject.problem.sources and not signal_model:
        figures["sources"] = coverage.source_figures(subject.problem, subject.templates, seed)
    if out:
        write_scores(out, binaries, found.recovery, subject.templates.binaries, subject.template_id)
    print(json.dumps(figures) if as_json else summaries.table(coverage.describe(figures)))
