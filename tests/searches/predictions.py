"""Holding the SNRs that a search found against those that `validate` predicts."""

from dataclasses import dataclass

import numpy as np

import strain

SIGMAS = 4  # chance passes this once in 16,000 tries
REPEATS = 10  # of each signal, to average over its time of arrival


@dataclass(frozen=True)
class Prediction:
    """The share of each signal's optimal SNR that a search should recover, without noise."""

    highest: np.ndarray  # if its peak falls on a sample
    lowest: np.ndarray  # if it falls halfway between two
    mean: np.ndarray  # at a random time

    @property
    def scatter(self):
        """The standard deviation over times. The loss goes as x^2 for a uniform x, whose variance is 4/45."""
        return np.sqrt(4 / 45) * (self.highest - self.lowest)

    def faults(self, shares, *, noise=0.0, slack):
        """Name the checks that some found shares fail. They have a row for each detector, and a column for each signal.

        `noise` is the standard deviation that noise adds to a share. `slack` is the most that the search's own
        approximations may move one. Half of it is allowed for their mean.
        """
        margin, excess = SIGMAS * noise + slack, np.atleast_2d(shares) - self.mean
        variance = np.broadcast_to(self.scatter**2 * (1 + len(excess) / REPEATS) + noise**2, excess.shape)
        allowed = SIGMAS * np.sqrt(variance.sum()) / excess.size + slack / 2
        over, under = np.max(shares - self.highest), np.max(self.lowest - shares)
        print(f"mean excess {excess.mean():+.5f} of {allowed:.5f}; over a bound by {over:+.5f}, under by {under:+.5f}")
        failed = {
            "too high": np.any(shares > self.highest + margin),
            "too low": np.any(shares < self.lowest - margin),
            "mean": not abs(excess.mean()) <= allowed,
        }
        return [name for name, fails in failed.items() if fails]


def predict(bank, binaries, folder, band, rate, *options):
    """Ask `validate`. Only the lower bound is computed here, from its best template and their bandwidth."""
    scores = strain.validate(bank, binaries, folder, *options)
    highest = scores["fitting_factor"] * scores["snr_in_band"]
    templates = [{name: row[f"template_{name}"] for name in strain.COLUMNS} for row in scores]
    widths = np.max([[strain.bandwidth(binary, band) for binary in each] for each in (binaries, templates)], axis=0)
    loss = (np.pi * widths / rate) ** 2 / 2
    return Prediction(highest, highest * (1 - loss), highest * (1 - loss / 3))
