"""Filtering many signals with `pycbc_inspiral`, in data that have no noise."""

import h5py

import strain
from pipelines import run

SNR = 1000
SPACING = 6  # seconds between signals
# A template starts abruptly, where it gathers 0.65% of its squared SNR in each Hz. So a signal t seconds away adds
# 0.0065 / (2 pi t) to a share, at a random phase. All the neighbors add 2.2e-4 rms, and this is four times that.
SLACK = 9e-4


def pycbc_shares(bank, binaries, folder, band, rate, rng):
    """The share of each signal's optimal SNR that its loudest trigger has. The signals arrive at random times."""
    margin, segment = 24, 128
    seconds = max(segment, SPACING * len(binaries) + 2 * margin)
    strain.write_psd(folder)
    options = {"snr": SNR, "band": band, "seconds": seconds, "rate": rate, "margin": margin}
    data = strain.simulate(folder, binaries, rng=rng, ifos=["L1"], noise=False, **options)
    run(
        f"pycbc_inspiral --bank-file {bank} --enable-bank-start-frequency --low-frequency-cutoff {band[0]} "
        f"--sample-rate {rate} --frame-cache frames.cache --channel-name L1:SIM --psd-file psd.txt "
        f"--gps-start-time $START --gps-end-time $END --pad-data 8 --strain-high-pass {band[0] / 2} "
        f"--segment-length {segment} --segment-start-pad 16 --segment-end-pad 8 "
        f"--snr-threshold {0.7 * SNR} --cluster-window 0.5 --output triggers.hdf",
        folder,
        OMP_NUM_THREADS="1",
        **data.span,
    )
    with h5py.File(folder / "triggers.hdf") as file:
        return data.loudest("L1", file["L1/end_time"][:], file["L1/snr"][:]) / data.snr["L1"]
