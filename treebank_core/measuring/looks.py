"""Drawing signals, look after look, until they prove a bank's coverage or fail to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .confidence import Look, chance_of_at_least
from .promise import BOUNDARY, PROMISED, Promise
from .sample import Sample

BOUNDARY_SIGNALS = 1000
# A sample stops growing if its misses would be rarer than the second number in a bank that missed the first share of
# what is allowed. Such a bank could hardly pass the last look. Stopping early never makes a bank pass.
_PASSABLE, _HOPELESS = 0.7, 0.002


@dataclass(frozen=True)
class Measured:
    """A sample, with the share of the 5% at which each promised population is judged."""

    sample: Sample
    risks: Array  # (2,)


def sample_size(look: Look, promise: Promise, scale: float = 1.0) -> int:
    """Return the number of signals of one population at a look."""
    return round(scale * look.allowed_misses / promise.miss_rate)


def measure(scored: Callable[[Array], Sample], promise: Promise, looks: Sequence[Look], scale: float = 1.0) -> Measured:
    """Measure a bank with as few signals as prove its coverage.

    Parameters
    ----------
    scored
        Draws and scores fresh signals, given how many of each population are wanted.
    looks
        The sizes at which a population is judged. It gets no more signals once it has passed.
    scale
        A factor on those sizes, for a bank that was built with a thinner margin.
    """
    sample, risks, unproven = Sample.join(), np.zeros(len(PROMISED)), list(PROMISED)
    for look in looks:
        wanted = np.zeros(BOUNDARY + 1, int)
        wanted[BOUNDARY] = 0 if len(sample) else BOUNDARY_SIGNALS
        for population in unproven:
            wanted[population] = sample_size(look, promise, scale) - sample.count(population, promise)[1]
        sample, risks[unproven] = Sample.join(sample, scored(wanted)), look.risk
        unproven = [population for population in unproven if not sample.proves(population, promise, look.risk)]
        chances = [chance_of_at_least(*sample.count(each, promise), _PASSABLE * promise.miss_rate) for each in unproven]
        if not unproven or min(chances) < _HOPELESS:
            break
    return Measured(sample, risks)
