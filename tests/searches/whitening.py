"""What SGNL's whitening does to an SNR.

SGNL whitens its templates with the reference noise curve, and its data with a running estimate that starts from that
curve. Loud signals raise the estimate, and so lower the SNRs that follow. The estimate is LAL's `PSDRegressor`, so we
run that on the same data.
"""

import lal
import numpy as np
from pycbc.frame import read_frame
from scipy.signal.windows import hann

import strain

# Every STRIDE seconds SGNL takes twice that much data under a Hann window, and pads it with zeros to FFT_LENGTH.
STRIDE, FFT_LENGTH = 2, 8
AVERAGED, MEDIAN_OF = 64, 7


def estimates(series):
    """The square root of the true noise curve over the estimate, with a row for each window."""
    rate = int(series.sample_rate)
    window = hann(2 * STRIDE * rate, sym=False)
    window *= np.sqrt(FFT_LENGTH * rate / np.sum(window**2)) / rate
    true = strain.psd(np.fft.rfftfreq(FFT_LENGTH * rate, 1 / rate))
    reference = lal.CreateREAL8FrequencySeries("", 0, 0, 1 / FFT_LENGTH, lal.Unit("s strain^2"), len(true))
    spectrum = lal.CreateCOMPLEX16FrequencySeries("", 0, 0, 1 / FFT_LENGTH, lal.Unit("s strain"), len(true))
    reference.data.data = true
    regressor, rows = lal.PSDRegressorNew(AVERAGED, MEDIAN_OF), []
    lal.PSDRegressorSetPSD(regressor, reference, AVERAGED)
    for piece in np.lib.stride_tricks.sliding_window_view(series.numpy(), len(window))[:: STRIDE * rate]:
        rows.append(np.sqrt(true / lal.PSDRegressorGetPSD(regressor).data.data))
        spectrum.data.data = np.fft.rfft(piece * window, FFT_LENGTH * rate)
        lal.PSDRegressorAdd(regressor, spectrum)
    return np.array(rows)


def gains(folder, data, ifo, band):
    """The factor by which the estimate scales each signal's SNR in a detector."""
    (frame,) = folder.glob(f"*-{ifo}_SIM-*.gwf")
    scales = estimates(read_frame(str(frame), f"{ifo}:SIM", strain.START, strain.START + data.seconds))
    found = []
    for binary, time in zip(data.binaries, data.time[ifo] - strain.START, strict=True):
        frequencies, power = strain.whitened_power(binary, band)
        later, part = divmod(time / STRIDE, 1)  # the merger lies in this window and in the one before
        share = np.sin(np.pi / 2 * part) ** 2
        scale = share * scales[int(later)] + (1 - share) * scales[int(later) - 1]
        found.append(np.average(np.interp(frequencies * FFT_LENGTH, np.arange(len(scale)), scale), weights=power))
    return np.array(found)
