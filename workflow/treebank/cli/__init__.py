"""The `treebank` command. Each verb parses, calls the library and prints; imports are late so that help is quick."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from types import FrameType
from typing import Annotated

import typer

from ..errors import InputError, RunError
from ..system.progress import say
from . import analysis, building, exporting, scoring

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(building.build)
app.command()(building.dag)
app.command()(building.status)
app.command()(scoring.validate)
app.command()(exporting.export)
app.command()(analysis.weights)
app.command()(analysis.report)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"treebank {version('gw-treebank')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Build template banks for gravitational-wave searches."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code: 0 done, 1 a run failed, 2 bad input, 130 interrupted."""
    before = signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(args=sys.argv[1:] if argv is None else list(argv), prog_name="treebank")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, RunError, ImportError) as error:  # the last is an installation's fault, such as no compiler
        say(f"error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        say("error: out of memory; finished tasks are kept, so run the same command again with more")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0


def program() -> int:
    """Run the command in a process of its own, which may be set up to suit it."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads would spin on a shared login node
    # The libraries make a million objects that live to the end. Sweeping them, at import and at exit, costs a second.
    gc.set_threshold(100_000)
    try:
        return main()
    finally:
        gc.freeze()
