"""The options by which `validate` and `report` choose a bank and the signals to score it with."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError

SIGNALS, SEED = 5000, 1

BankArgument = Annotated[
    Path,
    Argument(metavar="DIR|BANKFILE", help="A run folder, or anyone's HDF5, XML or CSV bank.", show_default=False),
]
ConfigOption = Annotated[
    Path | None,
    Option("--config", metavar="CONFIG", help="The region, noise and band to score against. [default: the bank's own]"),
]
SignalsOption = Annotated[
    int | None,
    Option("-n", "--signals", metavar="SIGNALS", min=1, max=10_000_000, help=f"Signals to draw. [default: {SIGNALS}]"),
]
SeedOption = Annotated[int | None, Option(metavar="S", min=0, help=f"Seed of the signals. [default: {SEED}]")]
EqualSpinsOption = Annotated[bool, Option("--equal-spins", help="Give both bodies chi_eff, as the paper does.")]
InjectionsOption = Annotated[
    Path | None, Option(metavar="FILE", help="Score this list of signals (text, XML, HDF5 or JSON) and draw none.")
]
IgnoreColumnsOption = Annotated[
    list[str] | None,
    Option("--ignore-columns", metavar="NAME,...", help="Pass over these columns of a list, or of a foreign bank."),
]
SignalModelOption = Annotated[
    str | None,
    Option(
        metavar="APPROXIMANT",
        help="Make the signals with this model, such as IMRPhenomXPHM. [default: the config's]",
    ),
]
TemplateModelOption = Annotated[
    str | None, Option(metavar="APPROXIMANT", help="Make the templates with this model. [default: the bank's own]")
]
SampleRateOption = Annotated[
    float | None,
    Option(metavar="HZ", help="The rate at which the search samples its SNR. [default: the config's, if it has one]"),
]
WorkersOption = Annotated[
    int | None, Option(metavar="N", min=1, max=1024, help="Worker processes. [default: all cores]")
]
MemoryOption = Annotated[
    float | None,
    Option(metavar="GB", help="The memory to allow where the whole bank is held. Over 10 million templates need this."),
]


def check_drawing(signals: int | None, seed: int | None, equal_spins: bool, injections: Path | None) -> None:
    """Refuse options for drawn signals beside a list of injections."""
    drawing = {"-n": signals is not None, "--seed": seed is not None, "--equal-spins": equal_spins}
    if injections and (clash := next((option for option, given in drawing.items() if given), None)):
        raise InputError(f"{clash} is for drawn signals, and --injections {injections} replaces those; keep one")
