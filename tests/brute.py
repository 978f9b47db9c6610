"""Fitting factors by a second route: every pair, from PyCBC's waveforms, at a spacing that resolves them."""

import numpy as np
from pycbc.types import zeros
from pycbc.waveform import get_fd_waveform, get_waveform_filter
from scipy.fft import fft, ifft


def pycbc_strain(approximant, row, spacing, f_lower, f_final, length):
    row = dict(row)
    turn = 2 * row.pop("polarization", 0.0)
    row |= {"approximant": approximant, "delta_f": spacing, "f_lower": f_lower, "f_final": f_final}
    if approximant == "SPAtmplt":  # which PyCBC has only as a filter, in single precision
        plus = cross = (
            get_waveform_filter(zeros(length + 1, np.complex64), distance=1e-20, **row).astype(complex) * 1e-20
        )
    else:
        plus, cross = get_fd_waveform(**row)
    strain, frequency = np.zeros(length, complex), np.arange(length) * spacing
    made = (np.cos(turn) * plus.numpy() - np.sin(turn) * cross.numpy())[:length]
    strain[: len(made)] = made
    return strain * ((frequency >= f_lower) & (frequency < f_final))


def brute_force(model, templates, signals, spacing):
    """Return the (signals, templates) matches, and each signal's SNR at 1 Gpc."""
    length = int(model.f_high / spacing)
    frequency = np.maximum(np.arange(length) * spacing, model.f_low)
    whitening = np.sqrt(4 * spacing / model.noise.at(frequency)) / 1000
    whitened = whitening * np.array(
        [pycbc_strain(model.approximant, row, spacing, model.f_low, model.f_high, length) for row in signals.rows()]
    )
    power_from = np.cumsum(np.abs(whitened[:, ::-1]) ** 2, axis=1)[:, ::-1]
    matches, size = np.empty((len(signals), len(templates))), 2 << int(length - 1).bit_length()
    for at, row in enumerate(templates.binaries.rows()):
        band = templates.f_lower[at], templates.f_final[at]
        template = whitening * pycbc_strain(templates.approximant[at], row, spacing, *band, length)
        norm = np.sqrt(power_from[:, int(np.ceil(band[0] / spacing))]) * np.linalg.norm(template)
        product = (whitened * template.conj() / norm[:, None]).astype(np.complex64)
        matches[:, at] = np.abs(fft(product, size)).max(axis=1)
        # The highest sample is within a fifth of the peak. One that may be the best is sampled finely enough.
        near = np.flatnonzero(matches[:, at] > 0.85 * matches[:, : at + 1].max(axis=1))
        matches[near, at] = np.abs(fft(product[near], 16 * size)).max(axis=1, initial=0)
    return matches, np.sqrt(power_from[:, 0])


def brute_recovered(model, templates, signals, spacing, arrival):
    """Return the (signals, templates) shares of the SNR at the model's samples in time, and in continuous time."""
    length = int(model.f_high / spacing)
    frequency = np.arange(length) * spacing
    whitening = 1 / np.sqrt(model.noise.at(np.maximum(frequency, model.f_low)))

    def unit(approximant, row, *band):
        whitened = whitening * pycbc_strain(approximant, row, spacing, *band, length)
        return (whitened / np.linalg.norm(whitened)).astype(np.complex64)

    data = np.array([unit(model.approximant, row, model.f_low, model.f_high) for row in signals.rows()])
    data *= np.exp(-2j * np.pi * np.outer(arrival, frequency))
    shares, times = (
        np.empty((2, len(signals), len(templates))),
        round((model.sample_rate or 2 * model.f_high) / spacing),
    )
    for at, row in enumerate(templates.binaries.rows()):
        product = data * unit(templates.approximant[at], row, templates.f_lower[at], templates.f_final[at]).conj()
        shares[:, :, at] = np.abs(ifft(product, times, norm="forward")).max(axis=1)
        near = np.flatnonzero(shares[0, :, at] > 0.85 * shares[0, :, : at + 1].max(axis=1))
        shares[1, near, at] = np.abs(ifft(product[near], 16 * times, norm="forward")).max(axis=1, initial=0)
    return shares
