"""Simulated data of the LIGO detectors, and what `validate` says that a search should find in them.

The waveforms are PyCBC's and the antenna patterns LAL's. Nothing here is computed by treebank, except in `validate`.
"""

from dataclasses import dataclass
from pathlib import Path

import lal
import lal.series
import numpy as np
from igwn_ligolw import utils as ligolw_utils
from pycbc.frame import write_frame
from pycbc.types import TimeSeries
from pycbc.waveform import get_fd_waveform

from pipelines import O4_PSD
from treebank.cli import main

START = 1_400_000_000  # GPS seconds
PAD = 16  # seconds of data before the start and after the end
WINDOW = 0.1  # seconds; a trigger this near to a merger is that signal's
COLUMNS = ("mass1", "mass2", "spin1z", "spin2z")
# Signals fade in between these frequencies, under any band here, and then last under LENGTH - AFTER seconds.
FADE_IN = (14, 17)
LENGTH, AFTER = 16, 2


def psd(frequencies):
    """The O4 curve, continued flat at both ends."""
    known, values = np.loadtxt(O4_PSD).T
    return np.exp(np.interp(frequencies, known, np.log(values)))


def write_psd(folder):
    """Write the curve as psd.txt for PyCBC, and as psd.xml.gz for SGNL."""
    frequencies = np.arange(0, 2048.01, 1 / 8)
    np.savetxt(folder / "psd.txt", np.c_[frequencies, psd(frequencies)][1:])
    series = lal.CreateREAL8FrequencySeries("psd", 0, 0, 1 / 8, lal.Unit("s strain^2"), len(frequencies))
    series.data.data = psd(frequencies)
    ligolw_utils.write_filename(lal.series.make_psd_xmldoc({"H1": series, "L1": series}), str(folder / "psd.xml.gz"))


def draw(region, count, rng):
    """Binaries from a config's `[region]` of black holes, uniform in log mass and in each spin."""
    masses = np.exp(np.column_stack([rng.uniform(*np.log(region[name]), 20 * count) for name in COLUMNS[:2]]))
    masses = masses[masses[:, 0] >= masses[:, 1]][:count]
    rows = np.column_stack([masses, rng.uniform(*region["bh_spin"], (count, 2))])
    return [dict(zip(COLUMNS, map(float, row), strict=True)) for row in rows]


def waveform(binary, rate, approximant="IMRPhenomD"):
    """The frequencies up to half of `rate`, and the binary's plus polarization at them, face on."""
    plus, _ = get_fd_waveform(approximant=approximant, delta_f=1 / LENGTH, f_lower=FADE_IN[0], **binary)
    plus.resize(LENGTH * rate // 2 + 1)
    frequencies = np.arange(len(plus)) / LENGTH
    return frequencies, plus.numpy() * np.sin(np.interp(frequencies, FADE_IN, [0, np.pi / 2])) ** 2


def whitened_power(binary, band):
    """Frequencies up to the top of a band, and what each adds to the squared optimal SNR of `waveform` in it."""
    frequencies, plus = waveform(binary, 2 * int(band[1]))
    power = 4 / LENGTH * np.abs(plus) ** 2 / psd(frequencies) * (frequencies >= band[0])
    power[[round(band[0] * LENGTH), -1]] /= 2  # the trapezoid rule
    return frequencies, power


def bandwidth(binary, band):
    """The standard deviation of frequency under a binary's whitened power, in Hz."""
    frequencies, power = whitened_power(binary, band)
    return np.sqrt(np.cov(frequencies, aweights=power, ddof=0))


@dataclass(frozen=True)
class Data:
    """What `simulate` put into the frames. The dictionaries are by detector, and have a value for each signal."""

    binaries: list[dict]
    seconds: int
    time: dict[str, np.ndarray]  # of the merger, in GPS seconds
    snr: dict[str, np.ndarray]  # optimal, over the band

    def loudest(self, ifo, times, values):
        """Of triggers at these times, the greatest value near each signal; zero if there is none."""
        return np.array([values[np.abs(times - time) < WINDOW].max(initial=0) for time in self.time[ifo]])

    @property
    def span(self):
        """The stretch to search, as the recipes take it."""
        return {"START": str(START), "END": str(START + self.seconds)}


def simulate(folder, binaries, *, snr, band, seconds, rate, rng, ifos=("H1", "L1"), noise=True, margin=24):
    """Write a frame file for each detector, with the channel SIM, and frames.cache to list them.

    The signals are evenly spaced between the margins, and then each is moved by up to 0.1 s at random. They come face
    on from above the first detector, in which their optimal SNR is `snr`.
    """
    detectors = {ifo: lal.cached_detector_by_prefix[ifo] for ifo in ifos}
    size, first = (seconds + 2 * PAD) * rate, START - PAD
    strain = {ifo: gaussian_noise(size, rate, rng) if noise else np.zeros(size) for ifo in ifos}
    data = Data(binaries, seconds, *({ifo: np.empty(len(binaries)) for ifo in ifos} for _ in range(2)))
    mergers = PAD + np.linspace(margin, seconds - margin, len(binaries)) + rng.uniform(0, 0.1, len(binaries))
    for at, (binary, merger) in enumerate(zip(binaries, mergers, strict=True)):
        gps, site = lal.LIGOTimeGPS(first) + merger, detectors[ifos[0]].frDetector
        sidereal = lal.GreenwichMeanSiderealTime(gps)
        sky, angle = (sidereal + site.vertexLongitudeRadians, site.vertexLatitudeRadians), rng.uniform(0, np.pi)
        frequencies, plus = waveform(binary, rate)
        scale = snr / np.sqrt(whitened_power(binary, band)[1].sum())
        for ifo, detector in detectors.items():
            f_plus, f_cross = lal.ComputeDetAMResponse(detector.response, *sky, angle, sidereal)
            arrival = merger + lal.TimeDelayFromEarthCenter(detector.location, *sky, gps)
            end = int(arrival) + AFTER
            signal = scale * (f_plus - 1j * f_cross) * plus * np.exp(-2j * np.pi * frequencies * (arrival - end))
            strain[ifo][(end - LENGTH) * rate : end * rate] += np.fft.irfft(signal) * rate
            data.time[ifo][at], data.snr[ifo][at] = first + arrival, snr * np.hypot(f_plus, f_cross)

    cache = ""
    for ifo in ifos:
        path = Path(folder, f"{ifo[0]}-{ifo}_SIM-{first}-{size // rate}.gwf").absolute()
        write_frame(str(path), f"{ifo}:SIM", TimeSeries(strain[ifo], delta_t=1 / rate, epoch=first))
        cache += f"{ifo[0]} {ifo}_SIM {first} {size // rate} file://localhost{path}\n"
    Path(folder, "frames.cache").write_text(cache)
    return data


def gaussian_noise(size, rate, rng):
    """Stationary noise with the O4 curve."""
    color = np.sqrt(psd(np.fft.rfftfreq(size, 1 / rate)) * rate / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * color)


def validate(bank, binaries, folder, *options):
    """The table that `treebank validate --out` writes for some binaries."""
    signals, scores = Path(folder, "signals.csv"), Path(folder, "scores.csv")
    rows = [[binary[name] for name in COLUMNS] for binary in binaries]
    np.savetxt(signals, rows, delimiter=",", header=",".join(COLUMNS), comments="")
    assert main(["validate", str(bank), f"--injections={signals}", f"--out={scores}", "--workers=1", *options]) == 0
    return np.genfromtxt(scores, delimiter=",", names=True)
