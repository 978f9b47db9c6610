"""The verb that scores a bank."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError


def validate(
    bank: Annotated[Path, Argument(metavar="DIR|BANKFILE", help="A run folder or a bank file.", show_default=False)],
    config: Annotated[
        Path | None, Option(metavar="CONFIG", help="The region, noise and band to score against.")
    ] = None,
    signals: Annotated[
        int, Option("-n", "--signals", metavar="SIGNALS", min=1, max=10_000_000, help="Signals to draw.")
    ] = 5000,
    seed: Annotated[int, Option(metavar="S", min=0, help="Seed of the signals.")] = 1,
    equal_spins: Annotated[bool, Option("--equal-spins", help="Give both bodies chi_eff, as the paper does.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Measure the fitting factors of fresh signals, from real matches."""
    import numpy as np

    from treebank_core.coordinates import BINARY_COLUMNS

    from .. import summaries, validation
    from ..formats.hdf import read_columns
    from ..problem import load_problem
    from ..store import RunFolder

    file = bank / "bank.hdf" if bank.is_dir() else bank
    problem = load_problem(config)[0] if config else RunFolder(file.parent).problem
    if not file.is_file():
        raise InputError(f"{file} does not exist; finish the build first")
    templates = np.column_stack(list(read_columns(file, BINARY_COLUMNS).values()))
    drawn = validation.draw_signals(problem, signals, seed, equal_spins=equal_spins)
    figures = validation.score(problem, templates, drawn).figures() | {"templates": len(templates)}
    print(json.dumps(figures) if as_json else summaries.table(validation.describe(figures)))
