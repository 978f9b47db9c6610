"""Matches by a second route: PyCBC on evenly spaced frequencies. Nothing here calls treebank's own matches."""

from functools import cache

import numpy as np
from pycbc.filter import match
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from conftest import ROOT
from treebank_core.noise import NoiseCurve

O4 = NoiseCurve(*np.loadtxt(ROOT / "workflow/treebank/data/o4_psd.txt").T)
OVERSAMPLING = 16  # PyCBC finds the time shift on a grid; at the band's own rate it is off by over 0.001


def start_frequency(model, binary):
    """Where the Newtonian chirp time is the model's cap, or f_low."""
    if model.max_duration is None:
        return model.f_low
    chirp = (binary[0] * binary[1]) ** 0.6 / (binary[0] + binary[1]) ** 0.2 * 4.925490947641267e-06
    return max(model.f_low, (5 / 256 / model.max_duration * chirp ** (-5 / 3)) ** (3 / 8) / np.pi)


@cache
def _psd(model, delta_f):
    frequency = np.maximum(
        np.arange(int(OVERSAMPLING * model.f_high / delta_f) + 1) * delta_f, model.noise.frequency[0]
    )
    logs = np.interp(np.log(frequency), np.log(model.noise.frequency), np.log(model.noise.psd))
    return FrequencySeries(np.exp(logs), delta_f)


def _strain(model, binary, delta_f):
    parameters = dict(zip(("mass1", "mass2", "spin1z", "spin2z"), binary, strict=True))
    strain, _ = get_fd_waveform(
        approximant=model.approximant, delta_f=delta_f, f_lower=model.f_low, f_final=model.f_high, **parameters
    )
    strain.resize(len(_psd(model, delta_f)))
    return strain


def dense_match(model, signal, template, delta_f=1 / 8):
    """The match over the template's band. Only the difference of the two chirps needs to fit in 1 / delta_f."""
    return match(
        _strain(model, signal, delta_f),
        _strain(model, template, delta_f),
        psd=_psd(model, delta_f),
        low_frequency_cutoff=start_frequency(model, template),
        high_frequency_cutoff=model.f_high,
        subsample_interpolation=True,
    )[0]
