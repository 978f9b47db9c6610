"""What `validate` scores: anyone's bank, the problem to hold it against, and a list of injections."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os.path import isfile
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.matching.slabs import Slabs
from treebank_core.space.binaries import Binaries
from treebank_core.space.isotropy import ranged, seen_from_anywhere, with_isotropic_spins
from treebank_core.space.parameters import ECCENTRICITY, F_REF, IN_PLANE, INCLINATION, SPIN1X, SPINS
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel
from treebank_core.waves.zone_models import ZoneModels

from ..config.approximants import (
    approximant_name,
    fault,
    precesses,
    some_and_extremes,
    spinning_bodies,
    warn_of_ignored,
)
from ..config.given import INJECTION_TABLES, MOST_SIGNALS
from ..config.keys import MOST_SAMPLE_RATE, NO_SOURCES, OBSERVED, Config, too_slow
from ..config.problem import Problem, load_problem
from ..disk.toml_tables import validate
from ..errors import InputError, RunError
from ..formats.binary_lists import read_binaries
from ..formats.header import Ignored
from ..formats.listing import Listing
from ..formats.tables import file_and_table
from ..run import coverage
from ..run.store import RunFolder
from ..system.progress import say
from .reading import BankFile

_GENERAL = "IMRPhenomXPHM"


@dataclass(frozen=True, eq=False)
class Subject:
    """A bank that is ready to be scored. It draws or reads signals, and then scores them."""

    problem: Problem
    bank: Slabs
    is_own_problem: bool  # whether the bank was built for this very problem
    signal_model: str | None = None  # in its usual spelling, if the user named one
    workers: int = 1
    ignored: Ignored = field(default_factory=Ignored)

    @property
    def templates(self) -> Templates:
        """All of the bank, in memory. Scoring does not need that."""
        return self.bank.whole[0]

    @property
    def template_id(self) -> Array:
        """Their ids."""
        return self.bank.whole[1]

    @cached_property
    def model(self) -> SignalModel:
        """What makes the signals, outside the zones that have models of their own."""
        return replace(self.problem.model, approximant=self.signal_model or self.problem.model.approximant)

    @cached_property
    def models(self) -> ZoneModels:
        """What makes each signal. A model that the user has named makes them all."""
        return ZoneModels(self.model) if self.signal_model else self.problem.models

    def drawn(self, count: int, seed: int, *, equal_spins: bool = False) -> Binaries:
        """Draw signals of the region. With a signal model, they are turned every way that it allows."""
        self.ignored.warn_of_absent()
        signals = coverage.draw_signals(self.problem, count, seed, equal_spins=equal_spins)
        if not self.signal_model:
            return signals
        rng, spins = np.random.default_rng([seed, 1]), "the region's spins"
        if precesses(self.signal_model) and not equal_spins and not signals.column(SPIN1X.name).any():
            signals, spins = with_isotropic_spins(self.problem.region, signals, rng), "isotropic spins"
        if (bodies := spinning_bodies(self.signal_model)) < 2:
            still = [part.name for part in (*SPINS, *IN_PLANE) if part.body in range(bodies, 2)]
            signals = signals.changed(**dict.fromkeys(still, 0.0))
            spins = ("no spins, as it takes none", f"{spins}, but none on the lighter body, as it takes none")[bodies]
        sides = "the region's" if signals.column(INCLINATION.name).any() else "isotropic"
        say(f"signals: {self.signal_model}, with {sides} orientations and {spins}")
        return self._makeable(seen_from_anywhere(signals, rng), "signals", "--signal-model")

    def listed(self, path: Path) -> Binaries:
        """Read a user's signals, in their order. Those outside the region count like the rest."""
        listing = read_binaries(
            path, INJECTION_TABLES, MOST_SIGNALS, bank=False, f_ref=self.f_ref, ignored=self.ignored, own=self.model.own
        )
        say(f"injections: {listing.describe('signals')}")
        listing.warn_of_unused()
        self.ignored.warn_of_absent()
        signals = self.signals_of(listing, "--signal-model")
        if outside := self.outside_region(signals):
            say(f"warning: {outside:,} of the injections are outside the config's region; they are scored too")
        return signals

    def signals_of(self, listing: Listing, option: str) -> Binaries:
        """Return a list's signals, if the model can make them. `option` is how the user would name another."""
        listing.refuse_tilts(self.model.approximant, f"give {option} {_GENERAL} or another with precession")
        given = listing.signals(self.model.own)
        signals = self._makeable(given, "injections", option)
        matters = ~self.model.is_smooth(signals) | (signals.column(ECCENTRICITY.name) > 0)
        for rows, lacks, taken in (
            (listing.f_ref_is_f_lower, "f_ref", "their f_lower, "),
            (signals.column(F_REF.name) > given.column(F_REF.name), "f_ref or f_lower", ""),
        ):
            if len(f_ref := signals.column(F_REF.name)[matters & rows]):
                span = " to ".join(dict.fromkeys(f"{end:g}" for end in (f_ref.min(), f_ref.max())))
                fix = f"run the search with --injection-f-ref {span}"
                if f_ref.min() < f_ref.max():
                    fix = "give the list an f_ref column, with the search's --injection-f-ref if it has one"
                say(
                    f"warning: {len(f_ref):,} of the injections have no {lacks}; it is taken as {taken}{span} Hz. "
                    f"PyCBC injects other signals from such rows, as it lowers f_lower before it takes that; {fix}"
                )
        return signals

    @property
    def f_ref(self) -> float:
        """The reference frequency of signals that name none."""
        return self.model.f_ref or self.model.f_low

    def outside_region(self, signals: Binaries) -> int:
        """Count the signals that are outside the region's ranges, whatever their orientations and tilts."""
        return int((~self.problem.region.contains(ranged(self.problem.region, signals))).sum())

    def score(self, signals: Binaries, *, users_rows: bool = False, quiet: bool = False) -> coverage.Validation:
        """Find each signal's fitting factor. A waveform that fails is bad input if a user's list asked for it."""
        try:
            return coverage.score(
                self.problem, self.bank, signals, quiet=quiet, models=self.models, workers=self.workers
            )
        except RunError as error:
            failed_waveform = isinstance(error.__context__, WaveformError)
            if not failed_waveform or (self.is_own_problem and not users_rows and not self.signal_model):
                raise
            raise InputError(
                f"{error}; remove that row, lower waveform.f_low, or choose another waveform.approximant"
            ) from None

    def _makeable(self, signals: Binaries, noun: str, option: str) -> Binaries:
        """Return signals with the columns that the model takes, once it has made some of them."""
        name = self.model.approximant
        warn_of_ignored(signals, self.model, noun)
        signals = signals.as_taken_by(name).referred_to(self.f_ref)
        if (
            name == "EccentricFD"
            and (signals.column(F_REF.name)[signals.column(ECCENTRICITY.name) > 0] != self.model.f_low).any()
        ):
            say(f"warning: {name} takes the eccentricity at waveform.f_low, {self.model.f_low:g} Hz, and not at f_ref")
        silent = 0
        for model, rows in self.models.split(signals):
            if why := fault(model, some_and_extremes(signals[rows]), to_score=True):
                key = "waveform.approximant" if model is self.problem.model else "zone.approximant"
                key = "the signal model" if self.signal_model else key
                raise InputError(
                    f'{key} is "{model.approximant}", {why}; {why.fix}. {option} names the signals\' model'
                )
            silent += int(np.count_nonzero(~model.has_signal(signals[rows])))
        if silent:
            say(
                f"warning: {silent:,} of the {noun} have no signal in the band, as they end under waveform.f_low, "
                f"{self.model.f_low:g} Hz; they count as misses, with a fitting factor of 0"
            )
        return signals


def open_subject(
    target: Path,
    config: Path | None,
    template_model: str | None = None,
    *,
    signal_model: str | None = None,
    workers: int = 1,
    ignore_columns: Sequence[str] = (),
    sample_rate: float | None = None,
) -> Subject:
    """Read a run folder or a bank file. Without a config, the bank must be one of ours."""
    problem, signal_model = None, None if signal_model is None else approximant_name(signal_model, "--signal-model")
    if config:
        problem, noise = load_problem(config, to_build=False)
        say(f"noise: {noise}")
    ignored = Ignored(ignore_columns, if_there=problem.config.bank.ignore_columns if problem else ())
    file = BankFile(target, ignored, problem.own if problem else None)
    listing = file.first
    problem = problem or _stored_problem(listing)
    problem.require_models()
    is_as_promised = problem.config.bank.promise == "match" or sample_rate in (None, problem.model.sample_rate)
    if sample_rate is not None:
        problem = at_sample_rate(problem, sample_rate, "--sample-rate")
    bank, meaning = file.slabs(problem.models, template_model)
    if config or template_model:
        say(f"bank: {listing.describe('templates')}; {meaning}")
    listing.warn_of_unused()
    if listing.attributes and "f_final" not in listing.typed:
        say(
            f"warning: {listing.path} is of format 1, and has no f_final, so PyCBC ends each template where its "
            "model does, and not at waveform.f_high as it was built; give a search the file that "
            "`treebank export` writes, which has it"
        )
    is_own_problem = config is None and template_model is None and is_as_promised
    return Subject(problem, bank, is_own_problem, signal_model, workers, ignored)


def at_sample_rate(problem: Problem, sample_rate: float, option: str) -> Problem:
    """Return a problem with the sample rate that an option gives, in place of its own."""
    if not 0 < sample_rate <= MOST_SAMPLE_RATE:
        raise InputError(f"{option} is {sample_rate:g}; give a rate in Hz of up to {MOST_SAMPLE_RATE:,}, such as 2048")
    if why := too_slow(sample_rate, problem.model.f_high):
        raise InputError(f"{option} {why}")
    return replace(problem, config=problem.config.changed("search", sample_rate=float(sample_rate)))


def _stored_problem(listing: Listing) -> Problem:
    """Return the problem that one of our banks was built for, if its very noise curve is still to be had."""
    path, stored = listing.path, listing.attributes
    if "config" not in stored:
        raise InputError(f"{path} holds no treebank config; give --config with the region and noise to score against")
    with suppress(InputError):
        run = RunFolder(path.parent)
        # The same curve may have come from another file when the run was resumed.
        # A run that an earlier release began lacks the keys that are newer, and its bank may have them.
        ours, theirs = (
            (validate(Config, source["config"], str(path)).flat(), source["noise_checksum"])
            for source in (run.attributes, stored)
        )
        if ours[1] == theirs[1] and all(key.startswith("noise.") or theirs[0][key] == ours[0][key] for key in ours[0]):
            return run.problem
    config, noise = stored["config"], stored["config"]["noise"]
    files = [noise["file"], str(path.parent / Path(noise["file"]).name)] if noise["file"] else [None]
    sources = config["bank"].get("sources", OBSERVED)
    if sources not in (OBSERVED, NO_SOURCES) and not isfile(file_and_table(Path(sources))[0]):
        say(f"note: the list of likely sources, {sources}, is not there, so they are not scored")
        config = config | {"bank": config["bank"] | {"sources": NO_SOURCES}}
    faults = []
    for file in files:
        try:
            problem, _ = load_problem(config | {"noise": noise | {"file": file}}, to_build=False)
        except InputError as error:
            faults.append(str(error).partition("; ")[0])
            continue
        if problem.noise_checksum == stored["noise_checksum"]:
            return problem
        faults.append(f"{file or noise['model']} has other values now")
    raise InputError(
        f"{path} cannot be scored as it was built ({'; '.join(dict.fromkeys(faults))}); "
        "give --config, or put the noise file that it was built with beside it"
    )
