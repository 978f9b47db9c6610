"""The verbs that describe a finished bank: its weights and its report."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from . import signal_options as shared
from .building import Folder

_SHOWN_SNR = 8.0  # also that of PyCBC's prior, which has one weight for all: about where a search begins to detect


class Search(StrEnum):
    """A search that takes weights in a format of its own."""

    pycbc = "pycbc"


def weights(
    folder: Folder,
    file: Annotated[
        Path,
        Argument(
            metavar="FILE|FOLDER",
            help="The file to write: .h5, .hdf or .hdf5. With --for pycbc, a folder.",
            show_default=False,
        ),
    ],
    search: Annotated[
        Search | None,
        Option("--for", case_sensitive=False, help="Write the two files of the prior in PyCBC's ranking statistic."),
    ] = None,
    by: Annotated[
        str | None,
        Option(
            metavar="match|cell",
            help="Count a signal for its loudest template, at each SNR, or for its cell's. "
            "[default: match; cell for the mass model of centers]",
        ),
    ] = None,
    population: Annotated[
        str,
        Option(
            metavar="NAME|FILE",
            help="power-law (in mass1, with mass2 uniform below it), log-mass, observed, or an injection list.",
        ),
    ] = "power-law",
    slope: Annotated[
        float | None, Option(metavar="ALPHA", help="The power law is mass1^-ALPHA. [default: 2.35, Salpeter's]")
    ] = None,
    selection: Annotated[
        bool,
        Option(
            "--selection",
            help="Favor the sources that are seen further. GstLAL and SGNL do that themselves, and PyCBC does not.",
        ),
    ] = False,
    ignore_columns: shared.IgnoreColumnsOption = None,
    memory: shared.MemoryOption = None,
) -> None:
    """Write each template's probability, as the mass model of GstLAL and SGNL or as PyCBC's prior."""
    if by is not None and by.lower() not in ("match", "cell"):
        raise InputError(f"--by is {by!r}; give match or cell")

    import numpy as np

    from treebank_core.weights.snr_spline import LEAST_WEIGHT, SnrSpline

    from ..finished import room
    from ..finished.arguments import as_names
    from ..finished.weights import Population, Weighing, write_weights
    from ..formats.hdf import read_columns
    from ..formats.mass_model import check_mass_model_path
    from ..formats.pycbc_prior import check_prior_folder, prior_paths, write_prior
    from ..run.store import finished_run, run_of
    from ..run.summaries import table
    from ..system.process import keep_freed_memory
    from ..system.progress import say

    chosen = Population(population, slope, selection=selection, ignore_columns=as_names(ignore_columns or ()))
    (check_prior_folder if search else check_mass_model_path)(file)
    by = (by or ("cell" if run_of(folder).config.bank.placement == "centers" and not search else "match")).lower()
    room.WEIGHTS[by].check(run_of(folder).path, memory)
    run = finished_run(folder)
    keep_freed_memory()
    weighing = Weighing(run, chosen)
    if by == "match":
        chances = weighing.by_match(quiet=False)
        spline = SnrSpline.through(chances.snr, chances.probability)
        found, at = spline.at(np.array(_SHOWN_SNR)), f" at SNR {_SHOWN_SNR:g}"
        levels = f"an SNR of {_SHOWN_SNR:g}" if search else f"SNRs from {chances.snr[0]:g} to {chances.snr[-1]:g}"
        meaning = (
            f"match: the loudest template in Gaussian noise, at {levels}; "
            f"{chances.shared:.2%} is shared equally, for sources that the sample lacks"
        )
    else:
        found, at, meaning = weighing.by_cell(), "", "cell: the one that holds the source"
        spline = SnrSpline.through(np.zeros(1), found[None])
    counted = "included" if selection else "left out" if search else "left to the search"
    summary, choices = run.read_summary(), {"population": str(chosen), "by": by, "selection": counted}
    if search:
        write_prior(file, found, choices | {"bank_checksum": summary["bank_checksum"]})
    else:
        (template_id,) = read_columns(run.bank, ("template_id",)).values()
        write_weights(file, template_id, spline, summary, **choices)
    lines = [
        ("weights", " and ".join(map(str, prior_paths(file) if search else [file]))),
        ("by", meaning),
        ("population", str(chosen) + "; each spin uniform within its limits" * chosen.has_uniform_spins),
        ("selection", counted + ", and so taken out of the observed population" * (chosen.loudness_power < 0)),
        ("templates", f"{len(found):,}, with a median weight of {np.median(found):.3g}{at}; at most {found.max():.3g}"),
    ]
    if search:
        lines.append(("for PyCBC", f"give both as --statistic-files, with the feature kde, and {run.bank} as the bank"))
    print(table(lines), flush=True)
    if search and not selection:
        say(
            "warning: PyCBC does not itself favor the sources that are seen further; add --selection to rank with these"
        )
    if empty := np.count_nonzero(found < LEAST_WEIGHT):
        say(f"note: {empty:,} of the cells hold none of the population, and are given a weight of {LEAST_WEIGHT:g}")


def report(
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
    out: Annotated[
        Path | None,
        Option(metavar="FILE.html", help="[default: DIR/report.html, or BANKFILE's name with -report.html, here]"),
    ] = None,
    workers: shared.WorkersOption = None,
    memory: shared.MemoryOption = None,
) -> None:
    """Score a bank as `validate` does, and write a page for its reviewers."""
    shared.check_drawing(signals, seed, equal_spins, injections)

    from ..finished import room
    from ..finished.arguments import as_names
    from ..finished.scoring import open_subject
    from ..report import check_report_path, write_report
    from ..report.review import Draw, Review
    from ..run.store import finished_run
    from ..system.process import keep_freed_memory, usable_cores

    room.REPORT.check(bank, memory)
    in_a_run = bank.is_dir() or (bank.name == "bank.hdf" and (bank.parent / "run.zarr").is_dir())
    run = finished_run(bank) if in_a_run else None
    out = out or (run.path / "report.html" if run else Path(f"{Path(bank.name.removesuffix('.gz')).stem}-report.html"))
    check_report_path(out)
    keep_freed_memory()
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
    draw = Draw(signals or shared.SIGNALS, shared.SEED if seed is None else seed, equal_spins, injections)
    options = {
        "--config": config and config.name,
        **({"--injections": _short_name(injections)} if injections else {"-n": draw.signals, "--seed": draw.seed}),
        "--signal-model": subject.signal_model,
        "--template-model": template_model,
        "--sample-rate": sample_rate,
        "--ignore-columns": ",".join(ignored) or None,
    }
    arguments = [str(word) for option in options.items() if option[1] is not None for word in option]
    review = Review(subject, run.bank if run else bank, run if subject.is_own_problem else None, draw)
    write_report(out, review, ["DIR" if run else _short_name(bank), *arguments, *["--equal-spins"] * equal_spins])
    print(out)


def _short_name(path: Path) -> str:
    """Return a file's name without its folder, but with any table that is chosen in it."""
    from ..formats.tables import file_and_table

    file, table = file_and_table(path)
    return str(Path(file.name, table))
