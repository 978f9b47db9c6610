"""A template at evenly spaced frequencies, by the very call that PyCBC makes: the judge of an untested model."""

from typing import Self

import numpy as np

from ...arrays import Array
from ...waves.waveform import SCALE
from .group import Group

_TEETH, _NO_MISMATCH = 128, 1e-8  # of a first look
_SEGMENTS = 8  # the full sum has the frequencies of a segment this many times longer than the template needs


class Even:
    """One waveform at the multiples of a spacing."""

    def __init__(self, template: Group, spacing: float) -> None:
        start, end = template.bands[0]
        first, last = int(np.ceil(start / spacing)), int(end / spacing)  # some models stop one short of the end
        self.frequency, (starts, ends) = np.arange(first, last) * spacing, template.bands.T
        self.strain = template.model.evenly_spaced(template.binaries, spacing, starts, ends, slice(first, last))[0, 0]
        power = np.diff(template.sensitivity.power_below(np.log((np.arange(first, last + 1) - 0.5) * spacing)))
        self.whitening = np.sqrt(np.maximum(power, 0)) * self.frequency ** (7 / 6) * SCALE
        self._whitened = self.strain * self.whitening

    @classmethod
    def if_different(cls, template: Group) -> Self | None:
        """Return a template in full, unless it is smooth and a first look shows the same as at chosen frequencies."""
        if template.is_smooth.all():
            look = cls(template, 2 ** np.floor(np.log2(np.ptp(template.bands) / _TEETH)))
            if look.mismatch(template.strain(look.frequency)[0]) < _NO_MISMATCH:
                return None
        return cls(template, 1 / (_SEGMENTS * template.segments[0]))

    def mismatch(self, strain: Array) -> float:
        """Compare it with other strain at the same frequencies."""
        other = strain * self.whitening
        return float(1 - abs(np.vdot(other, self._whitened)) / (np.linalg.norm(other) * np.linalg.norm(self._whitened)))
