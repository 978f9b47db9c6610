"""Fitting factors: each signal's best match over a whole bank, from the models' own waveforms.

There are three searches. The one for waveforms with a smooth amplitude and phase is far the fastest, and is exact for
good matches. Another takes any waveforms, and any signal that the first has matched poorly. The third takes the
heaviest binaries, whose waveforms stop abruptly while they are still loud.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..space.binaries import Binaries
from ..waves.models import end_frequency
from ..waves.templates import Templates
from ..waves.waveform import SignalModel
from .any_search import TOLERANCE, AnySearch
from .recovery import Recovery, Spread
from .ringdown_search import ringdown_search
from .smooth_search import smooth_search

POOR = 0.85  # the first search overlooks the best template of some matches under 0.8
_RINGDOWN_ONLY = 4.0  # a waveform that stops under so many times f_low has next to no inspiral in the band
_SMOOTH_BLOCK = 25_000  # signals
_FIRST_LOOK = 0.7  # of a smooth signal's share of the progress; the rest waits until its match is known to be good


def fitting_factors(
    model: SignalModel,
    templates: Templates,
    signals: Binaries,
    advance: Callable[[float], None] = lambda signals_done: None,
    *,
    required: ArrayLike = 0.97,
    spread: Spread = map,
    poor_too: bool = True,
    is_part: bool = False,
) -> Recovery:
    """Find each signal's best template and its match.

    Parameters
    ----------
    model
        Makes the signals, and gives the noise and the band. The templates' bands lie within that.
    templates
        One that has no waveform in its band matches nothing.
    signals
        One that has no waveform in the band gets a fitting factor of zero.
    advance
        Is told of each share of the work, counted in signals.
    required
        The match that a signal, or each signal, is to reach. One that does not is sought again far more widely.
    spread
        Runs batches of signals, here or in other processes.
    poor_too
        Without it, a smooth signal's fitting factor under `POOR` is a real match, but another template's may be higher.
    is_part
        Whether the templates are a part of a bank, which may hold better ones. A smooth signal's fitting factor under
        `POOR` may then be zero, and no template is tried that could match only by a higher mode, far in chirp mass.
    """
    recovery = replace(Recovery.blank(len(signals)), fitting_factor=np.zeros(len(signals)))
    made = np.flatnonzero(templates.can_be_made())
    heard = np.flatnonzero(model.has_signal(signals) & bool(len(made)))
    if len(heard) < len(signals):
        advance(len(signals) - len(heard))
    if len(heard):
        bank = templates if len(made) == len(templates) else templates.select(made)
        required = np.broadcast_to(required, len(signals))[heard]
        found = _search(model, bank, signals[heard], required, advance, spread, poor_too, is_part)
        recovery.put(heard, found.in_bank(made))
    return recovery


def _search(
    model: SignalModel,
    templates: Templates,
    signals: Binaries,
    required: Array,
    advance: Callable[[float], None],
    spread: Spread,
    poor_too: bool,
    is_part: bool,
) -> Recovery:
    recovery = Recovery.blank(len(signals))
    ringdown = end_frequency(model.approximant, signals) < min(_RINGDOWN_ONLY * model.f_low, model.f_high)
    suits_ringdown_search = model.takes_any_frequencies and templates.take_any_frequencies(model)
    ringdown &= suits_ringdown_search
    smooth = model.is_smooth(signals) & templates.are_smooth(model) & ~ringdown
    rows = np.flatnonzero(smooth)[np.argsort(signals.chirp_mass[smooth], kind="stable")]
    blocks = [rows[start : start + _SMOOTH_BLOCK] for start in range(0, len(rows), _SMOOTH_BLOCK)]
    smoothly = partial(smooth_search, model, templates, least=POOR if is_part else -np.inf)
    if len(blocks) == 1:
        found = smoothly(signals[rows], required[rows], lambda done: advance(_FIRST_LOOK * done))
        recovery.put(rows, found)
    elif blocks:
        search_smooth = partial(_smooth, smoothly, signals, required)
        for block, found in zip(blocks, spread(search_smooth, blocks), strict=True):
            recovery.put(block, found)
            advance(_FIRST_LOOK * len(block))

    ringdown |= smooth & (recovery.fitting_factor < 0) & suits_ringdown_search
    if ringdown.any():
        recovery.put(ringdown, ringdown_search(model, templates, signals[ringdown]))

    left = ~ringdown & (recovery.fitting_factor < (POOR if poor_too else 0))
    owed = np.where(smooth, 1 - _FIRST_LOOK, 1.0)
    if not left.all():
        advance(owed[~left].sum())
    if left.any():
        search = AnySearch(model, templates, signals, far_too=not is_part)
        batches = search.batches(np.flatnonzero(left))
        for batch, found in zip(batches, spread(search, batches), strict=True):
            differs = np.abs(found.fitting_factor - recovery.fitting_factor[batch]) > TOLERANCE
            recovery.put(batch[differs], found[differs])
            advance(owed[batch].sum())
    return recovery


def _smooth(smoothly: Callable[..., Recovery], signals: Binaries, required: Array, rows: Array) -> Recovery:
    return smoothly(signals[rows], required[rows])
