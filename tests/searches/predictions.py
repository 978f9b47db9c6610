"""Holding the SNRs that a search found against those that `validate` predicts."""

from dataclasses import dataclass

import numpy as np

import strain

SIGMAS = 4  # chance passes this once in 16,000 tries
REPEATS = 20  # of each signal. `validate` gives each repeat another time of arrival
FASTEST = 65_536  # Hz, at which the samples lose under 2e-5


@dataclass(frozen=True)
class Prediction:
    """The share of each signal's optimal SNR that a search should recover, without noise."""

    highest: np.ndarray  # if its peak falls on a sample
    lowest: np.ndarray  # if it falls halfway between two, and no other template does better
    draws: np.ndarray  # (REPEATS, signals): at random times

    def faults(self, shares, *, noise=0.0, slack):
        """Name the checks that some found shares fail. They have a row for each detector, and a column for each signal.

        `noise` is the standard deviation that noise adds to a share. `slack` is the most that the search's own
        approximations may move one. Half of it is allowed for their mean.
        """
        margin, excess = SIGMAS * noise + slack, np.atleast_2d(shares) - self.draws.mean(axis=0)
        variance = self.draws.var(axis=0, ddof=1).mean() * (1 + len(excess) / REPEATS) + noise**2
        allowed = SIGMAS * np.sqrt(variance / excess.size) + slack / 2
        over, under = np.max(shares - self.highest), np.max(self.lowest - shares)
        print(f"mean excess {excess.mean():+.5f} of {allowed:.5f}; over a bound by {over:+.5f}, under by {under:+.5f}")
        failed = {"too high": over > margin, "too low": under > margin, "mean": not abs(excess.mean()) <= allowed}
        return [name for name, fails in failed.items() if fails]


def predict(bank, binaries, folder, band, rate):
    """Ask `validate`. Only the lower bound is worked out here, from the bandwidths of signal and template."""
    draws = strain.validate(bank, binaries * REPEATS, folder, f"--sample-rate={rate}")["recovered"]
    best = strain.validate(bank, binaries, folder, f"--sample-rate={FASTEST}")
    templates = [{name: row[f"template_{name}"] for name in strain.COLUMNS} for row in best]
    widths = np.max([[strain.bandwidth(binary, band) for binary in each] for each in (binaries, templates)], axis=0)
    lowest = best["fitting_factor"] * best["snr_in_band"] * (1 - (np.pi * widths / rate) ** 2 / 2)
    return Prediction(best["recovered"], lowest, draws.reshape(REPEATS, -1))
