"""A lensed signal: a waveform, and a fainter image of it that arrives a little later."""

import numpy as np


def waveform(image_ratio, image_delay, **parameters):
    from pycbc.waveform import get_fd_waveform  # here, because PyCBC loads this file as it is being imported

    plus, cross = get_fd_waveform(**parameters | {"approximant": "IMRPhenomD"})
    frequency = np.arange(len(plus)) * plus.delta_f
    lens = 1 - 1j * image_ratio * np.exp(-2j * np.pi * frequency * image_delay)
    plus.data *= lens
    cross.data *= lens
    return plus, cross
