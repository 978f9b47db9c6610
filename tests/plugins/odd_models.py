"""Waveform plugins for the tests, which PyCBC finds by the `dist-info` folder beside this file."""

import os
import signal

import numpy as np


def _usual(parameters, approximant="IMRPhenomD"):
    from pycbc.waveform import get_fd_waveform

    return get_fd_waveform(**parameters | {"approximant": approximant})


def _times(pair, factor):
    frequency = np.maximum(np.arange(len(pair[0])), 1) * pair[0].delta_f
    for part in pair:
        part.data *= factor(frequency)
    return pair


def slowed(Slowing=0.0, kin="IMRPhenomD", **parameters):
    """A chirp that takes 1 + Slowing times as long, which a lighter binary can imitate."""
    mass1, mass2 = parameters["mass1"], parameters["mass2"]
    chirp = 4.925491e-6 * (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2
    return _times(_usual(parameters, kin), lambda f: np.exp(-3j / 128 * Slowing * (np.pi * chirp * f) ** (-5 / 3)))


def usual_length(**parameters):
    from pycbc.waveform import get_waveform_filter_length_in_time

    return get_waveform_filter_length_in_time(**parameters | {"approximant": "IMRPhenomD"})


def slowed_length(Slowing=0.0, **parameters):
    return (1 + Slowing) * usual_length(**parameters)


def slowed_end(**parameters):
    return 200.0


def fragile(knob=0.0, fails_by="raising", loudness=1.0, base="IMRPhenomD", **parameters):
    """A model that fails where its knob is over 0.7. A row of a bank has an attribute `base` of its own."""
    if knob > 0.7 and fails_by == "raising":
        raise ValueError("the knob is too far round")
    if knob > 0.7 and fails_by == "crashing":
        os.kill(os.getpid(), signal.SIGKILL)
    return _times(_usual(parameters, base), lambda f: loudness * np.exp(40j * knob / f) * (np.nan if knob > 0.7 else 1))


def moody(**parameters):
    """A model that PyCBC's filter, which alone gives a duration, gets another waveform from."""
    return _times(_usual(parameters), lambda f: np.exp(100j / f * ("duration" in parameters)))


def timed(**parameters):
    """A model in the time domain. As it has a length, PyCBC makes a form in frequency of it, for long segments."""
    from pycbc.waveform import get_td_waveform

    return get_td_waveform(**parameters | {"approximant": "IMRPhenomT"})
