"""Signals with their fitting factors, and the verdict that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Self

import numpy as np

from ..arrays import Array
from ..matching.fitting import POOR
from ..matching.recovered_snr import Recovered
from ..matching.slabs import Slabs, recovered, search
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
    recovery: Recovered  # it names templates by their digests, since each task knows only a part of the bank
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
            Recovered.join(*(part.recovery for part in parts)),
            np.concatenate([np.empty(0, bool), *(part.led_to_repair for part in parts)]),
        )

    def reached(self, promise: Promise) -> Array:
        """Return each signal's fitting factor, or its recovered SNR if the promise is on that."""
        return promise.reached(self.recovery)

    def missed(self, promise: Promise) -> Array:
        """Tell which signals count as misses."""
        return (self.reached(promise) < promise.minimal_match) | self.led_to_repair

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
        return covered and bool(self.reached(promise).min() >= promise.floor)

    def improved(self, rows: Array, again: "Sample", promise: Promise) -> Self:
        """Return the sample with the matches that another search found for some rows, where those are better."""
        better = again.reached(promise) > self.reached(promise)[rows]
        recovery = Recovered.join(self.recovery)  # a copy
        recovery.put(rows[better], again.recovery[better])
        return replace(self, recovery=recovery)


def score(
    model: SignalModel,
    bank: Templates | Slabs,
    signals: Binaries,
    population: Array,
    promise: Promise,
    near: Array | None = None,
    arrival: Array | None = None,
) -> Sample:
    """Find the best template of each signal, and the SNR that a search recovers, by LALSimulation's own waveforms.

    A template that a search overlooks can only lower a figure, but it would make a false miss. So every miss is sought
    again far more widely, and a poor one by a second method too. If a mask says which templates are `near` the signals,
    the first search is among those alone. `arrival` is as for `recovered_snr`.
    """
    bank, least = Slabs.of(bank), np.where(population == BOUNDARY, promise.floor, promise.minimal_match)
    quickly = partial(search, model, required=promise.minimal_match, poor_too=False)
    if near is not None and near.any() and not near.all():
        first = np.flatnonzero(near)
        found = quickly(Slabs.of(bank.select(first)), signals).in_bank(first)
        if len(missed := np.flatnonzero(found.fitting_factor < least)):
            found.put(missed, quickly(bank, signals[missed]))
    else:
        found = quickly(bank, signals)
    poor = np.flatnonzero(found.fitting_factor < np.minimum(least, POOR))
    if len(poor := poor[np.argsort(found.fitting_factor[poor], kind="stable")[:_MOST_POOR]]):
        found.put(poor, search(model, bank, signals[poor], required=promise.minimal_match))
    recovery = recovered(model, bank, signals, found, arrival).renumbered(lambda rows: bank.select(rows).digests)
    return Sample(signals, population, recovery, np.zeros(len(signals), bool))


def score_again(model: SignalModel, bank: Templates | Slabs, sample: Sample, rows: Array, promise: Promise) -> Sample:
    """Return a sample in which some rows have had a chance with a larger bank."""
    return sample.improved(rows, _scored_anew(model, bank, sample[rows], promise), promise) if len(rows) else sample


def by_rows(model: SignalModel, bank: Templates | Slabs, sample: Sample, promise: Promise) -> Sample:
    """Return a sample whose templates are named by their rows in the finished bank.

    A template may have been left out of that, as the double of another. Its signals are scored again.
    """
    bank, recovery = Slabs.of(bank), Recovered.join(sample.recovery)
    rows = recovery.renumbered(partial(_rows_of, bank))
    if len(lost := np.flatnonzero((rows.template < 0) | (rows.recovered_by < 0))):
        rows.put(lost, _scored_anew(model, bank, sample[lost], promise).recovery.renumbered(partial(_rows_of, bank)))
    return replace(sample, recovery=rows)


def _rows_of(bank: Slabs, digests: Array) -> Array:
    """Return the row of the template with each digest, or -1 if there is none."""
    wanted, place = np.unique(digests, return_inverse=True)
    rows = np.full(len(wanted), -1)
    for span, (templates, _) in zip(bank.spans, bank, strict=True):
        found = np.flatnonzero(np.isin(templates.digests, wanted))
        rows[np.searchsorted(wanted, templates.digests[found])] = span.start + found
    return rows[place]


def _scored_anew(model: SignalModel, bank: Templates | Slabs, sample: Sample, promise: Promise) -> Sample:
    return score(model, bank, sample.signals, sample.population, promise, arrival=sample.recovery.arrival)
