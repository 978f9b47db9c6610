"""The share of a signal's SNR that a search recovers.

A fitting factor is a match in continuous time, over the template's own band. A search gets less. It has none of the SNR
under the template's start, and it sees its SNR only at the samples in time. The *recovered* share is

    max over templates h and samples t of |(s | h exp(-2 pi i f t))| / sqrt((h|h) (s|s)),

where (s|s) is taken over the whole band. The template that gives it need not be the best match: a rival may start
lower, or happen to peak nearer to a sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..arrays import Array
from ..space.binaries import Binaries
from ..space.digests import digests
from ..space.parameters import BASIC
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .fitting import POOR
from .recovery import PerSignal, Recovery, Spread
from .sampled_overlaps import AnySignals, SmoothSignals

_RIVAL_ERROR = 0.004  # by which a rival's real match may pass the search's rough one
_FIRST_RIVALS = 2  # that are tried before the rest, most of which they then rule out
_BLOCKS = {SmoothSignals: 1000, AnySignals: 128}  # signals that are held at once


@dataclass(frozen=True)
class Recovered(PerSignal):
    """What a search with a bank gets of each signal. The first four fields are those of a `Recovery`."""

    fitting_factor: Array
    template: Array
    snr_in_band: Array
    loudness: Array
    recovered: Array  # the share of the signal's SNR from f_low to f_high
    recovered_by: Array  # the row of the template that gets it
    arrival: Array  # the seconds from a sample to the signal's time zero
    # (N, 3): in continuous time, the share above the best template's start, that in its band, and that which it gets
    after_losses: Array

    @classmethod
    def of(cls, found: Recovery) -> Self:
        """Return what the best matches get in continuous time, if they run to the top of the band."""
        share, own = found.fitting_factor * found.snr_in_band, (found.template, found.snr_in_band, found.loudness)
        after_losses = np.column_stack([found.snr_in_band, found.snr_in_band, share])
        return cls(found.fitting_factor, *own, share, found.template.copy(), np.zeros(len(share)), after_losses)

    @classmethod
    def blank(cls, signals: int) -> Self:
        return cls.of(Recovery.blank(signals))

    def renumbered(self, numbers: Callable[[Array], Array]) -> Self:
        """Return the same, with the numbers that a function gives for its templates' present ones."""
        template, recovered_by = np.split(numbers(np.concatenate([self.template, self.recovered_by])), 2)
        return replace(self, template=template, recovered_by=recovered_by)

    def volume_recovered(self) -> float:
        """Return the mean fitting factor cubed, with each signal weighted by the volume in which it is seen."""
        if not self.loudness.any():
            return 0.0
        return float(np.average(self.fitting_factor**3, weights=(self.loudness / self.loudness.max()) ** 3))


def arrival_times(signals: Binaries, sample_rate: float | None) -> Array:
    """Return a random time between two samples for each signal, in seconds.

    It is a hash of the masses and spins, so a signal has the same in any list. Its repeats each get another.
    """
    if not sample_rate:
        return np.zeros(len(signals))
    table = np.column_stack([*map(signals.column, BASIC)])
    names = digests(table)
    order, repeat = np.argsort(names, kind="stable"), np.empty(len(signals))
    repeat[order] = np.arange(len(order)) - np.searchsorted(names[order], names[order])
    return digests(np.column_stack([table, repeat])).view(np.uint32)[::2] / 2**32 / sample_rate


def recovered_snr(
    model: SignalModel,
    templates: Templates,
    signals: Binaries,
    found: Recovery,
    arrival: Array | None = None,
    spread: Spread = map,
) -> Recovered:
    """Work out what a search recovers of some signals, at the model's sample rate or else in continuous time.

    Parameters
    ----------
    found
        Their fitting factors. Only each signal's best template and its rivals are tried, so any other template can
        only recover more. A signal that is matched poorly gets its best template alone.
    arrival
        The (N,) seconds from a sample to each signal's time zero; those of `arrival_times` if not given.
    spread
        Runs batches of signals, here or in other processes.
    """
    arrival = arrival_times(signals, model.sample_rate) if arrival is None else arrival
    result = replace(Recovered.of(found), arrival=arrival)
    may_win = (found.rivals >= 0) & (found.rivals != found.template[:, None]) & (found.fitting_factor[:, None] >= POOR)
    if not model.sample_rate:
        may_win &= templates.f_lower[found.rivals] < templates.f_lower[found.template, None]
        may_win &= found.rival_matches + _RIVAL_ERROR > result.recovered[:, None]
    found = replace(found, rivals=np.where(may_win, found.rivals, -1))
    ends_early = templates.f_final[found.template] < model.f_high
    unsettled = (found.fitting_factor > 0) & (may_win.any(axis=1) | ends_early | bool(model.sample_rate))
    for kind, own in ((SmoothSignals, found.is_smooth), (AnySignals, ~found.is_smooth)):
        rows = np.flatnonzero(unsettled & own)
        rows = rows[np.argsort(signals.chirp_mass[rows], kind="stable")]  # so that a block's signals share templates
        blocks = [rows[start : start + _BLOCKS[kind]] for start in range(0, len(rows), _BLOCKS[kind])]
        settle = partial(_settled, kind, model, templates, signals, found, arrival)
        for block, settled in zip(blocks, spread(settle, blocks) if blocks else (), strict=True):
            result.put(block, settled)
    return result


def _settled(
    kind: type[SmoothSignals | AnySignals],
    model: SignalModel,
    templates: Templates,
    signals: Binaries,
    found: Recovery,
    arrival: Array,
    rows: Array,
) -> Recovered:
    """Try some signals with their best templates, and then with each rival that could get more."""
    found, arrival = found[rows], arrival[rows]
    own, result, every = kind(model, signals[rows], arrival), Recovered.of(found), np.arange(len(rows))
    continuous, best = result.recovered.copy(), found.template.copy()
    if model.sample_rate:
        result.recovered[:] *= own.overlaps(every, templates, best)[1]
    most = np.minimum(found.rival_matches + _RIVAL_ERROR, found.fitting_factor[:, None]) * (found.rivals >= 0)
    most *= np.column_stack([own.share_above(templates.f_lower[rivals]) for rivals in found.rivals.T])
    rank = np.argsort(np.argsort(-most, axis=1, kind="stable"), axis=1)
    for tried in (rank < _FIRST_RIVALS, rank >= _FIRST_RIVALS):
        signal, place = np.nonzero(tried & (most > result.recovered[:, None]))
        peaks, sampled = np.zeros((2, *most.shape))
        peak, at_samples = own.overlaps(signal, templates, found.rivals[signal, place])
        peaks[signal, place] = np.minimum(peak, most[signal, place])
        sampled[signal, place] = peaks[signal, place] * at_samples
        for shares, highest, template in ((peaks, continuous, best), (sampled, result.recovered, result.recovered_by)):
            wins = shares.max(axis=1) > highest
            highest[wins], template[wins] = shares.max(axis=1)[wins], found.rivals[every, shares.argmax(axis=1)][wins]
    above = np.where(best == found.template, found.snr_in_band, own.share_above(templates.f_lower[best]))
    past_the_end = own.share_above(templates.f_final[best]) * (templates.f_final[best] < model.f_high)
    in_band = np.maximum(np.sqrt(np.maximum(above**2 - past_the_end**2, 0)), continuous)
    return replace(result, arrival=arrival, after_losses=np.column_stack([above, in_band, continuous]))
