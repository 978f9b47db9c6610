"""The recovered SNR, against every template at every sample, from PyCBC's waveforms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from brute import brute_recovered
from dense import O4
from treebank_core.matching.fitting import fitting_factors
from treebank_core.matching.recovered_snr import Recovered, arrival_times, recovered_snr
from treebank_core.measuring.budget import LOSSES, volume_lost
from treebank_core.space.binaries import Binaries
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.band import own_losses
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

HEAVY = Region((24, 28), (19, 22), bh_spin=(-0.2, 0.2))
TILTED = Region((39, 41), (19, 20), further={"spin1_in_plane": (0.3, 0.4), "inclination": (0.5, 0.7)})
MODEL = SignalModel(O4, "IMRPhenomD", 20.0, 512.0, sample_rate=1024.0)
CASES = {
    "late starts": (replace(MODEL, max_duration=0.6), HEAVY, 1 / 8),
    "continuous time": (replace(MODEL, max_duration=0.4, sample_rate=None), HEAVY, 1 / 8),
    "an odd rate": (replace(MODEL, approximant="IMRPhenomXAS", sample_rate=1100.0), HEAVY, 1 / 8),
    "long signals": (replace(MODEL, approximant="TaylorF2", f_low=50.0), Region((2.5, 2.52), (2.4, 2.42)), 1 / 8),
    "precession": (replace(MODEL, approximant="IMRPhenomXPHM", snr_kept=0.99), TILTED, 1 / 8),
    "ringdowns": (replace(MODEL, f_high=64.0, sample_rate=128.0), Region((400, 500), (350, 400)), 1 / 64),
}


def drawn(model, region, count, seed):
    return model.completed(uniform_in_log_mass(region, count, np.random.default_rng(seed)))


def recovered(model, templates, signals):
    return recovered_snr(model, templates, signals, fitting_factors(model, templates, signals))


@pytest.mark.parametrize("case", CASES)
def test_the_recovered_snr_is_the_highest_of_any_template_at_any_sample(case):
    model, region, spacing = CASES[case]
    binaries, signals = drawn(model, region, 30, 0), drawn(model, region, 25, 1)
    templates = Templates.of(model, binaries.changed(polarization=0.0).trimmed())
    if not model.sample_rate:  # starts that have nothing to do with the masses
        templates = replace(templates, f_lower=np.random.default_rng(2).uniform(20, 30, len(templates)))
    found = recovered(model, templates, signals)
    sampled, continuous = brute_recovered(model, templates, signals, spacing, found.arrival)
    expected = sampled if model.sample_rate else continuous
    assert found.recovered == pytest.approx(expected.max(axis=1), abs=1.5e-3)
    assert found.recovered == pytest.approx(expected[np.arange(len(signals)), found.recovered_by], abs=1.5e-3)
    assert found.after_losses[:, 2] == pytest.approx(continuous.max(axis=1), abs=1.5e-3)
    assert (found.recovered_by != found.template).any()  # or this would not test the rivals


def test_each_loss_of_a_signal_with_itself_has_its_closed_form():
    """An inspiral's power goes as f^(-7/3) in white noise."""
    noise = replace(O4, psd=np.full(len(O4.psd), 1e-46))
    model, signals = SignalModel(noise, "TaylorF2", 20.0, 200.0, sample_rate=400.0), Binaries.of(np.full(400, 5.0), 4.0)
    template = replace(Templates.of(model, signals[:1], np.array([21.0])), f_final=np.array([150.0]))
    found, frequency = recovered(model, template, signals), np.linspace(21, 150, 20_000)

    def power(low, high):
        return low ** (-4 / 3) - high ** (-4 / 3)

    after_start, in_band = np.sqrt(np.array([power(21, 200), power(21, 150)]) / power(20, 200))
    offset = np.minimum(found.arrival, 1 / 400 - found.arrival)
    at_sample = np.abs(np.average(np.exp(2j * np.pi * np.outer(offset, frequency)), 1, frequency ** (-7 / 3)))
    assert found.recovered == pytest.approx(in_band * at_sample, abs=5e-4)
    lost = 1 - after_start**3, after_start**3 - in_band**3, 0, in_band**3 * (1 - np.mean(at_sample**3))
    assert volume_lost(found) == pytest.approx(dict(zip(LOSSES, lost, strict=True)) | {"total": sum(lost)}, abs=1e-3)


def test_a_signals_own_losses_are_those_of_its_own_template_half_way_between_samples():
    model = replace(MODEL, max_duration=0.5)
    signals = drawn(model, HEAVY, 4, 0)
    start, sampling = own_losses(model, signals)
    sampled, continuous = brute_recovered(model, Templates.of(model, signals), signals, 1 / 32, np.full(4, 0.5 / 1024))
    assert 1 - start == pytest.approx(continuous.diagonal(), abs=3e-4) and start.min() > 0.005
    assert (1 - start) * (1 - sampling) == pytest.approx(sampled.diagonal(), abs=3e-4)


def test_arrival_times_are_uniform_and_a_signals_own():
    signals = drawn(MODEL, HEAVY, 2000, 0)
    times = arrival_times(signals, 1024.0)
    assert kstest(times * 1024, "uniform").pvalue > 0.01
    assert np.array_equal(arrival_times(signals[::-3], 1024.0), times[::-3])
    assert kstest(arrival_times(signals[np.zeros(2000, int)], 1024.0) * 1024, "uniform").pvalue > 0.01


@given(st.lists(st.tuples(*[st.floats(0.01, 1)] * 5), min_size=1, max_size=20))
def test_the_losses_add_up_to_the_volume_that_is_not_recovered(rows):
    loudness, shares = np.array(rows)[:, 0], np.cumprod(np.array(rows)[:, 1:], axis=1)
    found = replace(Recovered.blank(len(rows)), loudness=loudness, after_losses=shares[:, :3], recovered=shares[:, 3])
    lost = volume_lost(found)
    assert min(lost.values()) >= 0 and sum(lost[name] for name in LOSSES) == pytest.approx(lost["total"])
    assert 1 - lost["total"] == pytest.approx(np.sum((loudness * shares[:, 3]) ** 3) / np.sum(loudness**3))
