"""Signals with their fitting factors, and the verdict that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.fitting import POOR, fitting_factors
from ..matching.recovery import Recovery
from ..space.binaries import Binaries
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .confidence import coverage_bound
from .promise import BOUNDARY, PROMISED, Promise

_MOST_POOR = 50  # signals of a sample that get the slow search for poor matches; a bank with more has failed anyway


@dataclass(frozen=True)
class Sample:
    """Signals that a bank was measured with. Each array has a row for each signal."""

    signals: Binaries
    population: Array
    recovery: Recovery  # it names templates by their digests, since each task knows only a part of the bank
    # A signal that showed a hole which was then filled still counts as a miss, whatever it matches now.
    led_to_repair: Array

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, rows: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, *parts: "Sample") -> Self:
        """Put samples end to end. With none, return an empty one."""
        return cls(
            Binaries.join(*(part.signals for part in parts)),
            np.concatenate([np.empty(0, int), *(part.population for part in parts)]),
            Recovery.join(*(part.recovery for part in parts)),
            np.concatenate([np.empty(0, bool), *(part.led_to_repair for part in parts)]),
        )

    @property
    def fitting_factor(self) -> Array:
        """Each signal's best match."""
        return self.recovery.fitting_factor

    def missed(self, promise: Promise) -> Array:
        """Tell which signals count as misses."""
        return (self.fitting_factor < promise.minimal_match) | self.led_to_repair

    def count(self, population: int, promise: Promise) -> tuple[int, int]:
        """Return a population's numbers of misses and of signals."""
        own = self.population == population
        return int(self.missed(promise)[own].sum()), int(own.sum())

    def proves(self, population: int, promise: Promise, risk: float) -> bool:
        """Tell whether a population's coverage is as promised, with at most a chance `risk` of saying so wrongly."""
        return coverage_bound(*self.count(population, promise), risk) >= promise.coverage

    def keeps(self, promise: Promise, risks: Sequence[float] | Array) -> bool:
        """Give the verdict, with the `risk` of the look at which each promised population was judged."""
        covered = all(self.proves(population, promise, risks[population]) for population in PROMISED)
        return covered and bool(self.fitting_factor.min() >= promise.floor)

    def improved(self, rows: Array, again: "Sample") -> Self:
        """Return the sample with the matches that another search found for some rows, where those are better."""
        better = again.fitting_factor > self.fitting_factor[rows]
        recovery = Recovery.join(self.recovery)  # a copy
        recovery.put(rows[better], again.recovery[better])
        return replace(self, recovery=recovery)


def score(
    model: SignalModel,
    bank: Templates,
    signals: Binaries,
    population: Array,
    promise: Promise,
    near: Array | None = None,
) -> Sample:
    """Find the best template of each signal, by LALSimulation's own waveforms.

    A template that a search overlooks can only lower a figure, but it would make a false miss. So every miss is sought
    again far more widely, and a poor one by a second method too. If a mask says which templates are `near` the signals,
    the first search is among those alone.
    """
    first = np.flatnonzero(near) if near is not None and near.any() else np.arange(len(bank))
    found = fitting_factors(model, bank.select(first), signals, required=promise.minimal_match, poor_too=False)
    found = found.renumbered(first.take)
    doubted = np.where(population == BOUNDARY, promise.floor, promise.minimal_match)
    if len(first) < len(bank) and len(missed := np.flatnonzero(found.fitting_factor < doubted)):
        again = fitting_factors(model, bank, signals[missed], required=promise.minimal_match, poor_too=False)
        found.put(missed, again)
    poor = np.flatnonzero(found.fitting_factor < np.minimum(doubted, POOR))
    if len(poor := poor[np.argsort(found.fitting_factor[poor], kind="stable")[:_MOST_POOR]]):
        found.put(poor, fitting_factors(model, bank, signals[poor], required=promise.minimal_match))
    found = found.renumbered(lambda rows: bank.select(rows).digests())
    return Sample(signals, population, found, np.zeros(len(signals), bool))


def score_again(model: SignalModel, bank: Templates, sample: Sample, rows: Array, promise: Promise) -> Sample:
    """Return a sample in which some rows have had a chance with a larger bank."""
    if not len(rows):
        return sample
    return sample.improved(rows, score(model, bank, sample.signals[rows], sample.population[rows], promise))


def by_rows(model: SignalModel, bank: Templates, sample: Sample, promise: Promise) -> Sample:
    """Return a sample whose templates are named by their rows in the finished bank.

    A template may have been left out of that, as the double of another. Its signals are scored again.
    """
    digests = bank.digests()
    order, recovery = np.argsort(digests), Recovery.join(sample.recovery)
    if len(lost := np.flatnonzero(~np.isin(recovery.template, digests))):
        recovery.put(lost, score(model, bank, sample.signals[lost], sample.population[lost], promise).recovery)
    return replace(sample, recovery=recovery.renumbered(lambda own: order[np.searchsorted(digests, own, sorter=order)]))
