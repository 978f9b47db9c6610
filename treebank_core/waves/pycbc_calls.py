"""How a binary reaches a model that only PyCBC makes: a plugin, or a model in the time domain.

A model is given what PyCBC's `FilterBank` would give it from a row of the bank. PyCBC is an optional dependency, and
takes seconds to import, so nothing here loads it before it is needed.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array

Row = Mapping[str, Any]  # a template's columns, with its approximant and its band
INSTALL_PYCBC = 'run `pip install ".[pycbc]"` in treebank\'s folder'

# FilterBank asks for a distance of 1 / DYN_RANGE_FAC in Mpc. That matters to a model whose shape depends on distance.
_DYN_RANGE_FAC = 5.9029581035870565e20
_found: set[str] = set()  # the approximants that PyCBC is known to have in this process


class MissingModel(ImportError):
    """PyCBC or a plugin is not installed where a waveform is wanted."""


@cache
def pycbc_waveform() -> Any:
    """Return the module `pycbc.waveform`, with its plugins loaded. Raises ImportError if that cannot be done."""
    try:
        with warnings.catch_warnings(action="ignore"):
            import pycbc.waveform
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] == "pycbc":
            raise ImportError(f"PyCBC is not installed; {INSTALL_PYCBC}") from None
        raise ImportError(f"PyCBC or one of its plugins cannot be loaded ({error}); mend that package") from None
    except Exception as error:  # PyCBC runs each plugin's code as it is imported
        why = f"{type(error).__name__}: {error}"
        raise ImportError(f"PyCBC or one of its plugins cannot be loaded ({why}); mend that package") from None
    return pycbc.waveform


def pycbc_approximants() -> list[str]:
    """Name the models that PyCBC makes here."""
    return [*pycbc_waveform().fd_approximants(), *pycbc_waveform().td_approximants()]


def is_in_time(approximant: str) -> bool:
    """Tell whether PyCBC's filter makes a model in the time domain. It prefers any form in frequency."""
    return approximant not in require(approximant).fd_approximants()


def in_frequency(row: Row, spacing: float, *, both: bool) -> Array:
    """Return the plus polarization at 1 Mpc, from 0 Hz on; and with `both`, the cross in a second row."""
    made = _call(require(row["approximant"]).get_fd_waveform, row, delta_f=spacing, return_hc=both)
    parts = made[: 1 + both]
    if any(abs(part.delta_f / spacing - 1) > 1e-9 for part in parts):
        raise RuntimeError(f"it was asked for a delta_f of {spacing:g} Hz, and returned {parts[0].delta_f:g}")
    return np.array([part.numpy() for part in parts], complex) / _DYN_RANGE_FAC


def from_time(row: Row, spacing: float, teeth: int, *, both: bool) -> Array:
    """Return the same for a model in the time domain, at so many frequencies.

    These are the values of PyCBC's FFT, which puts the sample nearest to the merger at time zero. They can be had at
    any spacing, while that FFT needs a segment that holds the whole waveform.
    """
    from scipy.signal import zoom_fft

    parts, step = _in_time(row)[: 1 + both], row["delta_t"]
    samples = np.array([part.numpy() for part in parts], float) * (step / _DYN_RANGE_FAC)
    start = int(float(parts[0].start_time) / step) * step
    strain = zoom_fft(samples, teeth * spacing, teeth, fs=1 / step)
    return strain * np.exp(-2j * np.pi * start * spacing * np.arange(teeth))


def seconds_to_merger(row: Row) -> float:
    """Return the duration that PyCBC gives a template in the time domain, which it has to make for that."""
    return -float(_in_time(row)[0].start_time)


def stated_duration(row: Row) -> float | None:
    """Return the seconds that a model says that it lasts, if it does."""
    seconds = _call(require(row["approximant"]).get_waveform_filter_length_in_time, row)
    return None if seconds is None else float(seconds)


def stated_end(row: Row) -> float | None:
    """Return the frequency in Hz at which a model says that it ends, if it does. A bank's `f_final` overrides it."""
    frequency = _call(require(row["approximant"]).get_waveform_end_frequency, row)
    return None if frequency is None else float(frequency)


def _in_time(row: Row) -> list[Any]:
    parts = _call(require(row["approximant"]).get_td_waveform, row)
    if abs(parts[0].delta_t / row["delta_t"] - 1) > 1e-9:
        raise RuntimeError(f"it was asked for a delta_t of {row['delta_t']:g} s, and returned {parts[0].delta_t:g}")
    return list(parts)


def require(approximant: str) -> Any:
    """Return the module `pycbc.waveform`, or raise `MissingModel` unless that has a model."""
    try:
        module = pycbc_waveform()
    except ImportError as error:
        raise MissingModel(str(error)) from None
    if approximant not in _found:
        if approximant not in pycbc_approximants():
            raise MissingModel(f"PyCBC has no {approximant} here; install the plugin that makes it")
        _found.add(approximant)
    return module


def _call(function: Callable[..., Any], row: Row, **more: Any) -> Any:
    """Call a model's code. It may fail in any way, and that becomes a RuntimeError, as LALSimulation's refusal is."""
    try:
        with np.errstate(all="ignore"):  # a plugin may well divide by the frequency 0
            return function(**row, **more, distance=1 / _DYN_RANGE_FAC)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise RuntimeError(f"{type(error).__name__}: {error}") from None
