"""All that a report measures of a bank."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.signals import on_boundary

from ..finished.scoring import Subject
from ..formats.hdf import read_columns
from ..run import coverage
from ..run.coverage import Validation
from ..run.store import RunFolder

_BOUNDARY_SHARE, _MOST_ON_BOUNDARY = 0.2, 20_000  # of the signals that are asked for


@dataclass(frozen=True)
class Draw:
    """Which signals a report scores the bank with."""

    signals: int
    seed: int
    equal_spins: bool = False
    injections: Path | None = None  # in place of drawn ones


@dataclass(frozen=True, eq=False)
class Review:
    """A bank and the signals to hold it against. Each measurement is made when it is first asked for."""

    subject: Subject
    bank: Path
    run: RunFolder | None  # if the bank is scored as that run built it
    draw: Draw

    @property
    def is_promised(self) -> bool:
        """Whether `found` is of signals that the promise speaks of."""
        return not (self.draw.injections or self.subject.signal_model)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What the build said, if anything."""
        return self.run.read_summary() if self.run else {}

    @cached_property
    def found(self) -> Validation:
        """The signals that were asked for, as `validate` scores them."""
        subject, draw = self.subject, self.draw
        if draw.injections:
            return subject.score(subject.listed(draw.injections), users_rows=True)
        return subject.score(subject.drawn(draw.signals, draw.seed, equal_spins=draw.equal_spins))

    @cached_property
    def boundary(self) -> Validation | None:
        """Signals of the config's model on the region's faces, edges and corners, and at its cuts."""
        count = min(int(np.ceil(_BOUNDARY_SHARE * self.draw.signals)), _MOST_ON_BOUNDARY)
        return self._scored(on_boundary(self.subject.problem.region, count, np.random.default_rng([self.draw.seed, 2])))

    @cached_property
    def likely(self) -> Validation | None:
        """The likely sources that `validate` takes, of the config's model."""
        return self._scored(coverage.likely_signals(self.subject.problem, self.draw.seed))

    @cached_property
    def cuts(self) -> dict[str, Any] | None:
        """What the config's cuts give up, as `validate` measures it."""
        return coverage.cut_figures(self.subject.problem, self.subject.bank, self.draw.seed)

    def _scored(self, signals: Binaries) -> Validation | None:
        return replace(self.subject, signal_model=None).score(signals) if len(signals) else None

    @cached_property
    def template_duration(self) -> Array:
        """Each template's, in seconds."""
        if self.run:
            return read_columns(self.bank, ("template_duration",))["template_duration"]
        templates = self.subject.templates
        seconds = np.empty(len(templates))
        for model, rows in templates.by_model(self.subject.problem.model):
            seconds[rows] = model.durations(templates.binaries[rows], templates.f_lower[rows])
        return seconds

    @cached_property
    def signal_duration(self) -> Array:
        """What each signal of `found` would last as a template of the config."""
        aligned = self.found.signals.only(self.subject.problem.own.undeclared)
        seconds = np.empty(len(aligned))
        for model, rows in self.subject.problem.models.split(self.found.signals):
            seconds[rows] = model.durations(aligned[rows], model.start_frequency(aligned[rows]))
        return seconds
