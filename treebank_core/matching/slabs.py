"""Searching a bank of which only one *slab* of consecutive rows is in memory at a time.

A signal is sought in each slab that has templates within its reach in chirp mass, and the best match wins. Rows may be
in any order. If they are in that of chirp mass, most signals are sought in one slab or two.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .any_search import LESSER_MODE
from .fitting import POOR, fitting_factors
from .recovered_snr import Recovered, recovered_snr
from .recovery import REACH_CYCLES, Recovery, Spread, chirp_mass_reach

Slab = tuple[Templates, Array]  # with the templates' ids

_FIRST_LOOK = 0.9  # of a signal's share of the progress; the rest waits until its match is known to be good


class Slabs:
    """A bank, given the rows of each slab and how to read them. The slab that was read last is kept."""

    def __init__(self, spans: Sequence[range], read: Callable[[range], Slab]) -> None:
        self.spans, self._read = spans, read
        self._kept: dict[range, Slab] = {}

    @classmethod
    def of(cls, bank: "Templates | Self", ids: Array | None = None) -> Self:
        """Return a bank as slabs. Templates that are in memory already are one, and their ids default to their rows."""
        if not isinstance(bank, Templates):
            return bank
        return cls([range(len(bank))], partial(_given, (bank, np.arange(len(bank)) if ids is None else ids)))

    def __len__(self) -> int:
        return self.spans[-1].stop

    def slab(self, span: range) -> Slab:
        """Return one of the slabs."""
        if span not in self._kept:
            self._kept.clear()
            self._kept[span] = self._read(span)
        return self._kept[span]

    def __iter__(self) -> Iterator[Slab]:
        return map(self.slab, self.spans)

    def take(self, rows: Array) -> Slab:
        """Return some templates, in the order given."""
        order = np.argsort(rows, kind="stable")
        groups = np.split(rows[order], np.searchsorted(rows[order], [span.start for span in self.spans[1:]]))
        wanted = [(span, own) for span, own in zip(self.spans, groups, strict=True) if len(own)]
        parts, ids = [], []
        for span, own in wanted or [(self.spans[0], rows)]:
            templates, all_ids = self.slab(span)
            parts.append(templates.select(own - span.start))
            ids.append(all_ids[own - span.start])
        back = np.argsort(order)
        return Templates.join(*parts).select(back), np.concatenate(ids)[back]

    def select(self, rows: Array) -> Templates:
        """Return the same without the ids."""
        return self.take(rows)[0]

    @cached_property
    def whole(self) -> Slab:
        """All of the bank at once, in memory."""
        parts, ids = zip(*self, strict=True)
        return (parts[0], ids[0]) if len(parts) == 1 else (Templates.join(*parts), np.concatenate(ids))

    @cached_property
    def chirp_masses(self) -> Array:
        """The (slabs, 2) least and greatest."""
        chirps = (templates.binaries.chirp_mass for templates, _ in self)
        return np.array([(chirp.min(initial=np.inf), chirp.max(initial=0)) for chirp in chirps])

    def near(self, model: SignalModel, signals: Binaries) -> Array:
        """Tell which (slabs, signals) are within the reach of any search, or are a signal's nearest."""
        chirp, (low, high) = signals.chirp_mass, self.chirp_masses.T[:, :, None]
        lightest, heaviest = chirp_mass_reach(model, chirp, 2 * REACH_CYCLES)
        near = (low <= heaviest) & (lightest <= high)
        outside = np.flatnonzero(~near.any(axis=0))
        near[np.maximum(low - chirp[outside], chirp[outside] - high).argmin(axis=0), outside] = True
        return near


def _given(slab: Slab, span: range) -> Slab:
    return slab


def search(
    model: SignalModel,
    bank: Slabs,
    signals: Binaries,
    advance: Callable[[float], None] = lambda signals_done: None,
    *,
    required: ArrayLike = 0.97,
    spread: Spread = map,
    poor_too: bool = True,
) -> Recovery:
    """Find each signal's best template and its match. The parameters are those of `fitting_factors`.

    A signal is matched poorly by the slabs beside its own. So the slow searches for poor matches wait until all slabs
    have had their turn, unless there is only one.
    """
    required, recovery = np.broadcast_to(required, len(signals)), Recovery.blank(len(signals))

    def look(sought: Array, share: float, *, slowly: bool) -> None:
        visits = sought.sum(axis=0)
        for span, own in zip(bank.spans, sought, strict=True):
            if len(rows := np.flatnonzero(own)):
                step = partial(_scaled, advance, share * float(np.mean(1 / visits[rows])))
                found = fitting_factors(
                    model, bank.slab(span)[0], signals[rows], step,
                    required=required[rows], spread=spread, poor_too=poor_too and slowly, is_part=not slowly,
                )  # fmt: skip
                _improve(recovery, rows, found.in_bank(np.arange(span.start, span.stop)))

    near, is_alone = bank.near(model, signals), len(bank.spans) == 1
    look(near, 1.0 if is_alone else _FIRST_LOOK, slowly=is_alone)
    if not is_alone:
        poor = recovery.is_smooth & (recovery.fitting_factor < POOR)
        far = ~recovery.is_smooth & (recovery.fitting_factor < LESSER_MODE) & model.has_signal(signals)
        advance((1 - _FIRST_LOOK) * np.count_nonzero(~(poor | far)))
        look(near & poor | far, 1 - _FIRST_LOOK, slowly=True)
    return recovery


def _scaled(advance: Callable[[float], None], share: float, done: float) -> None:
    advance(share * done)


def _improve(recovery: Recovery, rows: Array, found: Recovery) -> None:
    """Take the better of two results for some signals, with the best rivals of both."""
    before = recovery[rows]
    wins, winner, loser = found.fitting_factor > before.fitting_factor, Recovery.join(before), Recovery.join(found)
    winner.put(wins, found[wins])
    loser.put(wins, before[wins])
    # Rivals are matched as the best template was, which suits only those that the same search found.
    both = (before.fitting_factor >= 0) & (before.is_smooth == found.is_smooth)
    is_new = (loser.rivals[both, :, None] != winner.rivals[both, None]).all(axis=2)
    winner.put(both, winner[both].with_rivals(np.where(is_new, loser.rivals[both], -1), loser.rival_matches[both]))
    recovery.put(rows, winner)


def recovered(
    model: SignalModel,
    bank: Slabs,
    signals: Binaries,
    found: Recovery,
    arrival: Array | None = None,
    spread: Spread = map,
) -> Recovered:
    """Work out `recovered_snr`, for which only the signals' best templates and their rivals are read."""
    rows = np.union1d(found.template, found.rivals[found.rivals >= 0])
    rivals = np.where(found.rivals < 0, -1, np.searchsorted(rows, found.rivals))
    among = replace(found, template=np.searchsorted(rows, found.template), rivals=rivals)
    return recovered_snr(model, bank.select(rows), signals, among, arrival, spread).renumbered(rows.__getitem__)
