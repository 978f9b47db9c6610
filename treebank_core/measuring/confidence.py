"""What a count of missed signals says about coverage, however often a build has looked at that count.

Every look at a sample is a chance for a poor bank to pass by luck. So the 5% that "95% confidence" leaves is shared out
beforehand among all the looks that can happen, and each look's bound is taken at its own share. The chance that any of
them claims too much is then at most the sum of the shares.
"""

from dataclasses import dataclass

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Look:
    """A size of sample at which a population is judged."""

    allowed_misses: float  # that the promise would allow among so many signals: the size times (1 - coverage)
    risk: float  # its share of 1 - CONFIDENCE


# A bank is built to miss about half of what its promise allows. It then passes a look of 100 nineteen times in twenty
# or better, and one with margin to spare passes sooner. The sample grows from look to look.
FIRST_LOOKS = (Look(12, 0.01), Look(25, 0.01), Look(50, 0.01), Look(100, 0.01))
# A bank that has failed and been given more templates is a new bank, and starts a new sample.
LOOKS_AFTER_A_REPAIR, MOST_REPAIRS = (Look(25, 0.00125), Look(100, 0.00125)), 4
# Where many tasks each score a part of a sample, none of them sees the count. There is one look, after the last.
ONLY_LOOK = Look(85, 1 - CONFIDENCE)


def coverage_bound(misses: int, signals: int, risk: float = 1 - CONFIDENCE) -> float:
    """Return the one-sided Clopper-Pearson lower bound on the share of signals that are covered.

    It is the coverage c at which ``binom.cdf(misses, signals, 1 - c) == risk``: a bank that covered less would show so
    few misses with a smaller probability than that.
    """
    from scipy.special import betaincinv

    return float(betaincinv(signals - misses, misses + 1, risk)) if misses < signals else 0.0


def chance_of_at_least(misses: int, signals: int, miss_rate: float) -> float:
    """Return the binomial probability of so many misses or more."""
    from scipy.special import bdtrc

    return float(bdtrc(misses - 1, signals, miss_rate)) if misses else 1.0
