"""From a config's `[noise]` to the curve over its band."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.cubes import corner_binaries
from treebank_core.space.region import Region
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.waveform import SignalModel

from ..disk.toml_tables import show
from ..errors import InputError
from ..formats.noise_file import read_noise
from .keys import Config
from .named_curves import model_name, named_curve

_MOST_SHOWN = 3  # deaf bands in a description
_FAINT = 1e-3  # of a wave's greatest amplitude; under this its ringdown is over


@dataclass(frozen=True, eq=False)
class Noise:
    """The curve that a config names."""

    in_band: NoiseCurve
    whole: NoiseCurve  # out to the curve's own ends, less the rows that have no data; it spans the band
    description: str
    model: str | None  # as properly spelt


def load_noise(config: Config) -> Noise:
    """Read or make the curve, and check that it spans the band."""
    noise, band = config.noise, (config.waveform.f_low, config.waveform.f_high)
    if noise.file is not None:
        frequency, psd, detected = read_noise(Path(noise.file), noise.instrument, noise.kind)
        key, model, name = f"noise.file {noise.file}", None, f"{Path(noise.file).name} ({detected})"
    else:
        model = model_name(noise.model or "")
        frequency, psd = named_curve(model)
        key, name = f"noise.model {show(model)}", model
    frequency, psd = _ten_digits(frequency[frequency > 0]), psd[frequency > 0]
    heard = np.flatnonzero(np.isfinite(psd) & (psd > 0))
    if len(heard) < 2:
        raise InputError(f"{key} has fewer than two positive values; give a curve of frequency and ASD or PSD")
    if psd[-1] == 0 and psd[-2] > 0:
        psd[-1] = np.inf  # PyCBC and LAL write zero at the Nyquist frequency, and give it no weight
    rows = _band_rows(frequency, psd, heard, band, key)
    in_band = NoiseCurve(frequency[rows], _ten_digits(psd[rows]))
    deaf = in_band.deaf_bands(*band)
    if deaf.tolist() == [list(band)]:
        raise InputError(
            f"{key} is inf, which means deaf, over the whole band of {band[0]:g} to {band[1]:g} Hz; "
            "move waveform.f_low and waveform.f_high to where it has values"
        )
    whole = np.arange(min(heard[0], rows.start), max(heard[-1] + 1, rows.stop))
    whole = whole[psd[whole] > 0]
    description = f"{name}, usable from {frequency[heard[0]]:.7g} to {frequency[heard[-1]]:.7g} Hz"
    if len(deaf):
        description += f", deaf {_in_words(deaf)}"
    return Noise(in_band, NoiseCurve(frequency[whole], psd[whole]), description, model)


def check_heard(region: Region, model: SignalModel) -> None:
    """Refuse a curve that is deaf to all of a template, as its matches would mean nothing."""
    if not len(deaf := model.noise.deaf_bands(model.f_low, model.f_high)):
        return
    corners, grid = corner_binaries(region), model.grid()
    weights = grid.positive_weights(model.start_frequency(corners))
    amplitude = model.waves(corners, grid)[:, 0]
    heard = (weights > 0) & (amplitude > _FAINT * amplitude.max(axis=1, keepdims=True))
    unheard = heard.sum(axis=1) <= 2  # a time and a phase can be fitted to any two nodes
    if unheard.any():
        worst = corners.row(int(np.argmax(unheard * corners.total_mass)))
        raise InputError(
            f"the noise curve is deaf {_in_words(deaf)}, which leaves next to nothing of a template with mass1 "
            f"{worst['mass1']:.4g} and mass2 {worst['mass2']:.4g}; narrow the region, let templates start lower, or "
            "give another curve"
        )


def _band_rows(frequency: Array, psd: Array, heard: Array, band: tuple[float, float], key: str) -> slice:
    """Return the fewest rows that span the band. Each must have data, and inf is data."""
    gaps = np.flatnonzero(~(psd > 0))
    lowest = frequency[gaps[gaps < heard[0]].max(initial=-1) + 1]
    highest = frequency[gaps[gaps > heard[-1]].min(initial=len(psd)) - 1]
    if lowest > band[0] or highest < band[1]:
        setting, fix = (
            ("f_low", f"at least {lowest:.10g}") if lowest > band[0] else ("f_high", f"at most {highest:.10g}")
        )
        raise InputError(
            f"{key} has data from {lowest:.10g} to {highest:.10g} Hz, but the band is {band[0]:g} to {band[1]:g} Hz; "
            f"set waveform.{setting} to {fix}, or give a curve that spans the band"
        )
    rows = slice(np.searchsorted(frequency, band[0], side="right") - 1, np.searchsorted(frequency, band[1]) + 1)
    if len(inside := gaps[(gaps >= rows.start) & (gaps < rows.stop)]):
        raise InputError(
            f"{key} is {psd[inside[0]]:g} at {frequency[inside[0]]:g} Hz, which means no data inside the band; "
            "remove that row, write inf if the detector is deaf there, or narrow waveform.f_low and waveform.f_high"
        )
    return rows


def _in_words(bands: Array) -> str:
    listed = ", ".join(f"{low:g} to {high:g}" for low, high in bands[:_MOST_SHOWN])
    return f"from {listed} Hz" + f" and in {len(bands) - _MOST_SHOWN:,} more bands" * (len(bands) > _MOST_SHOWN)


def _ten_digits(values: Array) -> Array:
    """Round, so that a squared ASD is the same as its PSD to the bit, and gives the same bank."""
    rounded = np.array(values, float)
    with np.errstate(invalid="ignore"):
        long = ~(
            (values < 1e5) & (values % 2**-5 == 0)
        )  # the rest have five digits at most on either side of the point
    rounded[long] = [float(f"{value:.9e}") for value in values[long].tolist()]
    return rounded
