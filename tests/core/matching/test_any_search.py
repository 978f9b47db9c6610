"""Fitting factors of any signal in any bank, against every pair of PyCBC's waveforms."""

from dataclasses import replace

import numpy as np
import pytest

import treebank
from brute import brute_force
from conftest import CONFIGS
from dense import O4
from treebank.finished.scoring import open_subject
from treebank_core.matching import any_search
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries
from treebank_core.space.isotropy import seen_from_anywhere, with_isotropic_spins
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

HEAVY = Region((45.0, 55.0), (11.0, 13.0), bh_spin=(-0.7, 0.7))


def draw(region, count, seed, *, tilted=True):
    rng = np.random.default_rng(seed)
    binaries = seen_from_anywhere(uniform_in_log_mass(region, count, rng), rng)
    return with_isotropic_spins(region, binaries, rng) if tilted else binaries


def check(model, templates, signals, spacing):
    """Return the fitting factors, once they, their templates and the signals' SNRs agree with brute force."""
    found = fitting_factors(model, templates, signals)
    matches, loudness = brute_force(model, templates, signals, spacing)
    assert found.fitting_factor == pytest.approx(matches.max(axis=1), abs=0.003)
    assert found.fitting_factor == pytest.approx(matches[np.arange(len(signals)), found.template], abs=0.003)
    assert found.loudness == pytest.approx(loudness, rel=0.01)
    return found.fitting_factor


def test_precession_and_higher_modes_against_bbh(bbh_optimized):
    subject = open_subject(bbh_optimized, None, signal_model="IMRPhenomXPHM")
    wild = draw(Region((60.0, 100.0), (10.0, 15.0), bh_spin=(-0.99, 0.99)), 4, seed=1)
    found = check(subject.model, subject.templates, Binaries.join(subject.drawn(6, seed=1), wild), 1 / 8)
    assert found.min() < 0.85 < 0.97 < found.max()


def test_another_aligned_model_outside_bbh(bbh_optimized):
    subject = open_subject(bbh_optimized, None, signal_model="IMRPhenomXAS")
    outside = Binaries.of(
        [8.0, 9.5, 250.0, 90.0, 40.0, 60.0], [7.5, 8.0, 150.0, 5.5, 6.0, 30.0], spin1z=[0, 0.9, -0.9, 0.95, -0.95, 0.3]
    )
    signals = seen_from_anywhere(outside, np.random.default_rng(0)).changed(long_asc_nodes=0.4)
    found = check(subject.model, subject.templates, signals, 1 / 8)
    assert found.min() < 0.5 < 0.97 < found.max()


def test_long_precessing_signals_against_a_slice_of_nsbh(tmp_path):
    overrides = ["region.chirp_mass=[3.0, 3.02]", "bank.placement=centers"]
    treebank.build(CONFIGS / "nsbh.toml", tmp_path / "run", overrides=overrides)
    subject = open_subject(tmp_path / "run", None, signal_model="IMRPhenomXP")
    templates = subject.templates.select(np.arange(0, len(subject.templates), len(subject.templates) // 400 + 1))
    signals = subject.drawn(4, seed=2)
    assert check(subject.model, templates, signals, 1 / 16).min() < 0.9
    check(replace(subject.model, approximant="IMRPhenomXPHM"), templates, signals[:2], 1 / 32)


@pytest.mark.parametrize("approximant", ["IMRPhenomXP", "IMRPhenomXHM", "IMRPhenomXPHM"])
def test_templates_that_precess_or_have_higher_modes(approximant):
    model, tilted = SignalModel(O4, approximant, 15.0, 256.0), approximant != "IMRPhenomXHM"
    rows = draw(HEAVY, 150, seed=3, tilted=tilted)
    rows = rows.changed(long_asc_nodes=rows.column("polarization"), polarization=0.0, f_ref=20.0)
    templates = Templates.of(model, rows)
    assert np.ptp(check(model, templates, draw(HEAVY, 8, seed=4, tilted=tilted).changed(f_ref=30.0), 1 / 8)) > 0.01
    own = fitting_factors(model, templates, rows[:5])
    assert own.template.tolist() == [0, 1, 2, 3, 4]
    assert own.fitting_factor == pytest.approx(1, abs=1e-4)


def test_templates_with_bands_and_models_of_their_own():
    model, rng = SignalModel(O4, "IMRPhenomXPHM", 15.0, 512.0), np.random.default_rng(5)
    names = np.array(["IMRPhenomD", "IMRPhenomXAS", "TaylorF2"], object)[np.arange(120) % 3]
    for ends in ((90, 400), (45, 60)):
        bands = rng.uniform(15, 35, 120), rng.uniform(*ends, 120)
        templates = Templates(uniform_in_log_mass(HEAVY, 120, rng), *bands, names)
        check(model, templates, draw(HEAVY, 6, seed=6), 1 / 16)


@pytest.mark.parametrize("approximant", ["IMRPhenomPv3", "IMRPhenomC", "EccentricFD"])
def test_models_that_take_only_even_frequencies(approximant):
    model = SignalModel(O4, approximant, 20.0, 256.0)
    bank = uniform_in_log_mass(HEAVY, 50, np.random.default_rng(7))
    signals = draw(HEAVY, 3, seed=8, tilted=approximant == "IMRPhenomPv3")
    if approximant == "EccentricFD":
        signals = signals.changed(spin1z=0.0, spin2z=0.0, eccentricity=0.2)
    check(model, Templates.of(replace(model, approximant="IMRPhenomD"), bank), signals, 1 / 8)


def test_a_bank_too_large_to_hold_is_searched_a_part_at_a_time(monkeypatch):
    model = SignalModel(O4, "IMRPhenomXP", 15.0, 256.0)
    templates, signals = Templates.of(model, draw(HEAVY, 200, seed=9).changed(polarization=0.0)), draw(HEAVY, 30, 10)
    whole = fitting_factors(model, templates, signals).fitting_factor
    monkeypatch.setattr(any_search, "_SAMPLES", 2**13)
    monkeypatch.setattr(any_search, "_KEPT_SAMPLES", 2**14)
    assert fitting_factors(model, templates, signals).fitting_factor == pytest.approx(whole, abs=1e-3)


def test_isotropic_spins_are_those_that_rejection_would_leave():
    from scipy.stats import ks_2samp

    region, rng = Region((8.0, 12.0), (1.3, 1.5), bh_spin=(-0.2, 0.8), ns_spin=(0.0, 0.0)), np.random.default_rng(11)
    signals = draw(region, 20_000, seed=12)
    size, cosine = rng.uniform(0, 0.8, 30_000), rng.uniform(-1, 1, 30_000)
    kept = size * cosine >= -0.2
    across = np.hypot(signals.column("spin1x"), signals.column("spin1y"))
    assert ks_2samp(signals.spin1z, (size * cosine)[kept]).pvalue > 0.01
    assert ks_2samp(across, (size * np.sqrt(1 - cosine**2))[kept]).pvalue > 0.01
    assert ks_2samp(np.cos(signals.column("inclination")), cosine).pvalue > 0.01
    assert not signals.column("spin2x").any()
