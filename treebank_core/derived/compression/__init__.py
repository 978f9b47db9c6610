"""A template as a few frequencies, or *knots*, between which its amplitude and phase are straight lines.

`survey` plans the knots, for a group of like templates at once. The plan is not trusted: `lines` makes each template's
own waveform between the knots, and integrates the mismatch of the numbers that will be stored. If that is too large,
the template is planned again alone, and then with more knots. A model that has only evenly spaced frequencies gets its
knots among those `samples`.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...waves.generator import WaveformError
from ...waves.templates import Templates
from ...waves.waveform import SignalModel
from .even import Even
from .group import Group
from .lines import Compressed, Lines
from .samples import among_samples
from .survey import Survey

__all__ = ["Compressed", "compress"]

# Shares of the tolerance: the mismatch that is planned, and the most that is accepted. The rest is room for the error
# of the integral, which benchmarks/compression.py measures.
_PLANNED, _ACCEPTED = 0.65, 0.9
_ELSEWHERE = 2.0  # tolerances that the error may reach if every e-fold of the band counts the same, heard or not
_LOST = 5.0  # at this many tolerances the survey has missed something, and more knots alone would not help
_ATTEMPTS = 10

# Templates share knots if ln chirp mass, ln total mass and ln f_lower are alike within these. That costs 10% more.
_ALIKE = (0.15, 0.6, 0.1)
_NARROWEST_SHARED = 4.0  # the ratio of a band's ends, under which a start or an end between two nodes would matter
_SAMPLES_AT_ONCE = 2**15  # of waveforms, so that they stay in the processor's cache

# At chosen frequencies, these models give what they give PyCBC at even ones, as the tests check. Some others, such as
# IMRPhenomXO4a, do not quite. Unless the two are seen to agree, the mismatch is summed at even frequencies.
_SAME_AT_ANY_FREQUENCIES = re.compile(
    r"SPAtmplt|TaylorF2(Ecc)?|IMRPhenom(D|D_NRTidalv2|XAS|XAS_NRTidalv3|XP|XHM|XPHM|Pv2)"
)


def compress(model: SignalModel, templates: Templates, durations: Array, tolerance: float) -> list[Compressed]:
    """Compress each template over its own band.

    Parameters
    ----------
    model
        Its noise curve and band weight the mismatch. Each template is made with its own approximant.
    templates
        Those to compress. It is quickest if many are alike.
    durations
        How long they last, in seconds. A search's segments are taken to be at least as long.
    tolerance
        The greatest mismatch.

    Raises
    ------
    WaveformError
        If a waveform cannot be made, or cannot be brought within the tolerance.
    """
    found: dict[int, Compressed] = {}
    for own, rows in templates.by_model(model):
        everyone = Group.of(own, model.sensitivity, templates.select(rows), durations[rows])
        if len(deaf := np.flatnonzero(np.diff(model.sensitivity.power_below(np.log(everyone.bands))) <= 0)):
            raise WaveformError(f"{everyone[deaf]} cannot be compressed: the noise curve hears nothing in its band")
        for alike in _alike(everyone, templates.f_final[rows]):
            found.update(zip(rows[alike].tolist(), _together(everyone[alike], tolerance), strict=True))
    return [found[row] for row in range(len(templates))]


def _alike(everyone: Group, f_final: Array) -> list[Array]:
    """Divide the rows into groups. A template with several harmonics has beats of its own, and so is alone."""
    binaries, (start, end) = everyone.binaries, everyone.bands.T
    shares = everyone.is_smooth & (end > _NARROWEST_SHARED * start) & _is_trusted(everyone.model)
    bins = np.floor(np.log([binaries.chirp_mass, binaries.total_mass, start]).T / _ALIKE)
    keys = np.column_stack([bins, f_final, np.where(shares, -1, np.arange(len(start)))])
    labels = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]


def _is_trusted(model: SignalModel) -> bool:
    return model.takes_any_frequencies and bool(_SAME_AT_ANY_FREQUENCIES.fullmatch(model.approximant))


def _together(group: Group, tolerance: float) -> Iterator[Compressed]:
    if len(group) == 1:
        yield _alone(group, tolerance)
        return
    lines = Lines(Survey(group.extremes(), 1.0), _PLANNED * tolerance)
    step = max(1, _SAMPLES_AT_ONCE // len(lines.nodes))
    for first in range(0, len(group), step):
        for row, (found, elsewhere) in enumerate(lines.fitted(group[first : first + step]), first):
            is_good = _excess(found, elsewhere, tolerance) <= _ACCEPTED
            yield found if is_good else _alone(group[row : row + 1], tolerance)


def _alone(template: Group, tolerance: float) -> Compressed:
    if not template.model.takes_any_frequencies:
        return among_samples(template, _PLANNED * tolerance, _ACCEPTED * tolerance)
    planned, least, survey = _PLANNED * tolerance, np.inf, Survey(template, 1.0)
    even = None if _is_trusted(template.model) else Even.if_different(template)
    for _ in range(_ATTEMPTS):
        ((found, elsewhere),) = Lines(survey, planned).fitted(template)
        if even:
            found = replace(found, mismatch=even.mismatch(found.at(even.frequency)))
        if (excess := _excess(found, elsewhere, tolerance)) <= _ACCEPTED:
            return found
        if excess < min(_LOST, least * _PLANNED / _ACCEPTED):
            planned *= _PLANNED / excess
        else:
            survey, planned = Survey(template, 2 * survey.fineness), planned * _PLANNED
        least = min(least, excess)
    raise WaveformError(
        f"{template} cannot be compressed: more points leave its error at {least * tolerance:.2g}, "
        f"which is not safely under the tolerance of {tolerance:g}"
    )


def _excess(found: Compressed, elsewhere: float, tolerance: float) -> float:
    return max(found.mismatch, elsewhere / _ELSEWHERE) / tolerance
