"""Noise curves in users' files: which curve of the file is meant, and whether it is an ASD or a PSD."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array

from ..disk.toml_tables import show
from ..errors import InputError
from .curves import Curve, hdf_curves, npy_curves, text_curves, xml_curves
from .sniffing import file_format

_READERS = {"text": text_curves, "xml": xml_curves, "hdf": hdf_curves, "npy": npy_curves}
# The lowest value of a curve. Detectors, built or planned, have ASDs of 1e-25 to 1e-20 there.
_LOWEST = {"asd": (1e-28, 1e-17), "psd": (1e-56, 1e-34)}
_NAMED = {"asd": "an ASD", "psd": "a PSD"}


def read_noise(path: Path, instrument: str | Sequence[str] | None, kind: str | None) -> tuple[Array, Array, str]:
    """Return rising frequencies, the PSD at each (zero or NaN for no data, inf for deaf), and what was detected.

    Several instruments give the harmonic mean of their curves.
    """
    try:
        if (stored_as := file_format(path)) not in _READERS:
            raise InputError(f"{path} is JSON; give two columns of text, frequency and ASD or PSD")
        curves, layout = _READERS[stored_as](path)
        wanted = [instrument] if instrument is None or isinstance(instrument, str) else instrument
        chosen = [_choose(path, curves, each, kind) for each in wanted]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{path} has one curve for several of {show(wanted)}; its curves are {_names(curves)}")
        found = [_as_psd(path, curve, kind, is_named=len(curves) > 1 or curve.is_instrument) for curve in chosen]
    except InputError as error:
        raise InputError(f"noise.file: {error}") from None
    frequencies, psds, words = zip(*found, strict=True)
    if len(found) == 1:
        return frequencies[0], psds[0], f"{layout}, {words[0]}"
    return *_harmonic_mean(frequencies, psds), f"{layout}, the harmonic mean of {' and '.join(words)}"


def _as_psd(path: Path, curve: Curve, kind: str | None, *, is_named: bool) -> tuple[Array, Array, str]:
    frequency, values, falling = _rising(path, curve)
    kind, reason = _kind(path, curve, kind)
    name = show(curve.name) if curve.name and is_named else ""
    detected = ", ".join(filter(None, [name, curve.note, "falling order" * falling, kind.upper() + reason]))
    with np.errstate(over="ignore"):
        return frequency, values**2 if kind == "asd" else values, detected


@np.errstate(divide="ignore", invalid="ignore")
def _harmonic_mean(frequencies: Sequence[Array], psds: Sequence[Array]) -> tuple[Array, Array]:
    """Average at the frequencies of all curves, each interpolated in log-log. A gap in any is one in the mean."""
    shared = np.unique(np.concatenate(frequencies))
    shared = shared[(shared > 0) & (shared <= min(frequency[-1] for frequency in frequencies))]
    logs = [
        np.interp(np.log(shared), np.log(frequency[frequency > 0]), np.log(psd[frequency > 0]), left=np.nan)
        for frequency, psd in zip(frequencies, psds, strict=True)
    ]
    return shared, 1 / np.mean(np.exp(np.negative(logs)), axis=0)


def _choose(path: Path, curves: list[Curve], instrument: str | None, kind: str | None) -> Curve:
    if not curves:
        raise InputError(f"{path} holds no noise curve; give a file of frequency and ASD or PSD")
    if instrument:
        curves = _of_instrument(path, curves, instrument)
    if len(curves) > 1:
        curves = [curve for curve in curves if _kind_by_size(curve)] or curves
    if len(curves) > 1 and kind:
        curves = [curve for curve in curves if _kind_by_size(curve) == kind] or curves
    if len(curves) > 1:
        raise InputError(
            f"{path} holds {len(curves)} curves ({_names(curves)}); "
            f"choose one with noise.instrument, such as instrument = {show(curves[0].name)}"
        )
    return curves[0]


def _of_instrument(path: Path, curves: list[Curve], instrument: str) -> list[Curve]:
    wanted = instrument.strip().lower()
    whole = [curve for curve in curves if curve.name.lower() == wanted]
    part = [curve for curve in curves if wanted in _words(curve.name)]
    if whole or part:
        return whole or part
    only = curves[0]
    if len(curves) == 1 and not only.is_instrument and not re.search(r"\b[a-z]\d\b", " ".join(_words(only.name))):
        return curves  # the file does not say whose curve it is
    raise InputError(f"{path} has no curve {show(instrument)}; set noise.instrument to one of {_names(curves)}")


def _names(curves: list[Curve]) -> str:
    return ", ".join(show(curve.name) for curve in curves[:12]) + ", ..." * (len(curves) > 12)


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", name.lower())


def _rising(path: Path, curve: Curve) -> tuple[Array, Array, bool]:
    """Return a curve by rising frequency. It is never sorted: that would weave two curves into one."""
    frequency, values = curve.frequency, curve.values
    if len(frequency) < 2:
        raise InputError(f"{path} has fewer than two rows of numbers; give a curve of frequency and ASD or PSD")
    falling = bool(frequency[-1] < frequency[0])
    with np.errstate(invalid="ignore"):
        steps = np.diff(frequency, prepend=np.nan) * (-1 if falling else 1)
    changes = (values != np.roll(values, 1)) & ~(np.isnan(values) & np.isnan(np.roll(values, 1)))
    for bad, fault in (
        (~np.isfinite(frequency) | (frequency < 0), "a frequency must be a number from 0 Hz up; mend or remove it"),
        (steps < 0, "the frequency is out of order; keep one curve, sorted, with frequency in the first column"),
        ((steps == 0) & changes, "the frequency is given twice, with two values; keep one, or write more digits"),
        (values < 0, "noise cannot be negative; give the ASD or PSD itself, not its logarithm, or 0 for no data"),
    ):
        if bad.any():
            row = int(bad.argmax())
            place = f"row {row + 1}" if curve.lines is None else f"line {curve.lines[row]}"
            raise InputError(f"{path}, {place} ({frequency[row]:.10g} Hz, {values[row]:.10g}): {fault}")
    order = np.flatnonzero(steps != 0)[:: -1 if falling else 1]
    return frequency[order], values[order], falling


def _lowest(curve: Curve) -> float:
    return float(curve.values[curve.values > 0].min(initial=np.inf))


def _kind_by_size(curve: Curve) -> str | None:
    lowest = _lowest(curve)
    return next((kind for kind, (low, high) in _LOWEST.items() if low <= lowest <= high), None)


def _kind(path: Path, curve: Curve, given: str | None) -> tuple[str, str]:
    """Return "asd" or "psd", and the grounds for it."""
    by_size, lowest = _kind_by_size(curve), _lowest(curve)
    if lowest == np.inf:
        raise InputError(f"{path} has no value above zero; if a spreadsheet rounded them, save them as 1.2e-23")
    if given:
        doubt = f", THOUGH THE VALUES LOOK LIKE {_NAMED[by_size].upper()}" if by_size and by_size != given else ""
        return given, f" by noise.kind{doubt}"
    labels = set(_LOWEST) & set(_words(curve.name))
    label = curve.kind or (labels.pop() if len(labels) == 1 else None)
    if by_size and label in (None, by_size):
        return by_size, ""
    if by_size and label:
        fault = f"is marked as {_NAMED[label]}, but its lowest value, {lowest:.3g}, is that of {_NAMED[by_size]}"
    elif curve.kind:
        return curve.kind, ""
    else:
        fault = f"has a lowest value of {lowest:.3g}, unlike a strain ASD (about 1e-24) or PSD (about 1e-48)"
    raise InputError(f'{path} {fault}; check its columns, and set noise.kind to "asd" or "psd"')
