"""Waveforms, weights, matches and fitting factors, each against a second route."""

import lal
import numpy as np
import pytest

from conftest import ROOT
from dense import O4, dense_match, fitting_factors, start_frequency
from treebank.config.problem import load_problem
from treebank_core.matching.match import compact, matches, wave_matches
from treebank_core.matching.search import Index, SearchLimits
from treebank_core.matching.surrogate import Fitter
from treebank_core.space.binaries import SOLAR_MASS_SECONDS, Binaries
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.waves.generator import WaveformError
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.waveform import SignalModel

APPROXIMANTS = ["TaylorF2", "IMRPhenomD", "IMRPhenomXAS"]
# Each region is small enough that random templates in it give matches from poor to good.
REGIONS = {
    "neutron stars": Region((1.39, 1.41), (1.3, 1.305), bh_spin=(-0.05, 0.05), ns_spin=(-0.05, 0.05)),
    "mixed": Region((10.0, 10.3), (1.4, 1.42), bh_spin=(0.5, 0.7), ns_spin=(-0.05, 0.05)),
    "light": Region((8.0, 10.0), (6.0, 7.0), bh_spin=(-0.9, 0.0)),
    "unequal": Region((90.0, 110.0), (5.0, 6.0), bh_spin=(0.7, 0.99)),
    "heavy": Region((60.0, 380.0), (20.0, 150.0), bh_spin=(-0.99, 0.99)),
}


@pytest.mark.parametrize("approximant", APPROXIMANTS)
@pytest.mark.parametrize("name", REGIONS)
def test_matches_agree_with_pycbc(name, approximant):
    model = SignalModel(O4, approximant, 10.0, 512.0, 128.0)
    rng = np.random.default_rng(0)
    signals, templates = (uniform_in_log_mass(REGIONS[name], count, rng) for count in (12, 60))
    recovery = fitting_factors(model, templates, signals)
    pairs = zip(signals.rows(), templates[recovery.template].rows(), strict=True)
    # PyCBC rounds a template's start to its step in frequency, and poor pairs part in phase just there.
    expected = [dense_match(model, *pair, delta_f=1 / 32 if name == "neutron stars" else 1 / 8) for pair in pairs]
    assert recovery.fitting_factor == pytest.approx(expected, abs=1e-3)
    assert np.ptp(expected) > 0.005


def test_poor_matches_agree_with_pycbc():
    model = SignalModel(O4, "IMRPhenomD", 15.0, 1024.0)
    rng = np.random.default_rng(1)
    signals, templates = (uniform_in_log_mass(Region((10, 60), (10, 60), bh_spin=(-0.9, 0.9)), 20, rng) for _ in "ab")
    expected = [dense_match(model, *pair) for pair in zip(signals.rows(), templates.rows(), strict=True)]
    assert min(expected) < 0.4
    assert matches(model, signals, templates) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["mixed", "light", "heavy"])
def test_the_search_finds_the_best_of_all_templates(name):
    model = SignalModel(O4, "IMRPhenomXAS", 15.0, 512.0)
    rng = np.random.default_rng(2)
    signals, templates = (uniform_in_log_mass(REGIONS[name], count, rng) for count in (8, 250))
    grid = model.grid(fine=True)
    bank = model.waves(templates, grid)
    best = [
        wave_matches(grid, np.broadcast_to(wave, bank.shape), bank, np.full(len(bank), 15.0)).max()
        for wave in model.waves(signals, grid)
    ]
    assert fitting_factors(model, templates, signals).fitting_factor == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("light_signals", [0, 1500], ids=["few signals", "more signals than templates"])
def test_the_search_finds_the_best_of_a_few_heavy_templates_among_many_light(light_signals):
    model, rng = SignalModel(O4, "IMRPhenomD", 10.0, 512.0), np.random.default_rng(4)
    light, heavy = (Region(masses, masses, bh_spin=(-0.5, 0.5)) for masses in ((10.0, 30.0), (30.0, 100.0)))
    few, signals = (uniform_in_log_mass(heavy, count, rng) for count in (30, 200))
    templates = Binaries.join(few, uniform_in_log_mass(light, 600, rng))
    best = (
        matches(model, signals[np.arange(200).repeat(30)], few[np.tile(np.arange(30), 200)])
        .reshape(200, -1)
        .max(axis=1)
    )
    others = uniform_in_log_mass(light, light_signals, rng)
    found = fitting_factors(model, templates, Binaries.join(signals, others)).fitting_factor[:200]
    assert np.max(best - found) < 1e-4
    assert np.median(np.abs(best - found)) < 1e-6


@pytest.mark.parametrize("approximant", APPROXIMANTS)
@pytest.mark.parametrize("binary", [(0.2, 0.1, 0.05, 0), (50, 0.5, -0.99, 0), (20, 1, 0.99, 0), (400, 20, 0.99, 0.99)])
def test_phases_unwrap_as_on_a_dense_grid(approximant, binary):
    model = SignalModel(O4, approximant, 10.0, 512.0)
    binaries, grid = Binaries.from_table(binary), model.grid()
    amplitude, phase = model.waves(binaries, grid)[0]
    # Only the Newtonian phase is taken off here, on a grid a thousand times as fine.
    frequency = np.geomspace(10, 512, 1000 * (len(phase) - 1) + 1)
    newtonian = 3 / 128 * (np.pi * binaries.chirp_mass * SOLAR_MASS_SECONDS * frequency) ** (-5 / 3)
    dense = newtonian - np.unwrap(np.angle(model.strain(binaries, frequency)[0] * np.exp(1j * newtonian)))
    assert np.ptp((phase - dense[::1000])[amplitude > 0]) < 1e-4


def test_weights_count_a_narrow_line():
    frequency = np.arange(10, 600, 1 / 64)
    psd = O4.at(frequency) * np.where(np.abs(frequency - 61) < 0.4, 1e4, 1)
    grid = SignalModel(NoiseCurve(frequency, psd), f_low=10.0, f_high=512.0).grid()
    for f_start in (10.0, 23.4):
        band = (frequency >= f_start) & (frequency <= 512)
        density = frequency[band] ** (-7 / 3) / psd[band]
        weights = grid.weights(np.array([f_start]))[0]
        expected = np.average(np.log(frequency[band] / 60) ** 2, weights=density)
        assert np.average(np.log(grid.frequency / 60) ** 2, weights=weights) == pytest.approx(expected, rel=5e-4)


def test_the_cap_raises_only_long_templates():
    model = SignalModel(O4, f_low=10.0, max_duration=128.0)
    binaries = Binaries.of([1.4, 30], [1.4, 30])
    f_start = model.start_frequency(binaries)
    assert f_start == pytest.approx([start_frequency(model, binary) for binary in binaries.rows()], rel=5e-4)
    assert f_start[0] > f_start[1] == 10
    assert SOLAR_MASS_SECONDS == lal.MTSUN_SI


def test_snr_below_the_band_is_a_figure_of_its_own():
    model = SignalModel(O4, "TaylorF2", 10.0, 512.0, 8.0)
    binary = Binaries.of(1.4, 1.4)
    recovery = fitting_factors(model, binary, binary)
    frequency = np.arange(10, 512, 0.01)
    power = frequency ** (-7 / 3) / O4.at(frequency)
    kept = np.sqrt(power[frequency > start_frequency(model, binary.row(0))].sum() / power.sum())
    assert recovery.fitting_factor[0] == pytest.approx(1, abs=1e-5)
    assert recovery.snr_in_band[0] == pytest.approx(kept, abs=1e-3)
    assert kept < 0.9


def test_a_failed_waveform_names_its_parameters():
    model = SignalModel(O4, "IMRPhenomD")
    with pytest.raises(WaveformError, match=r"mass1 = 12, mass2 = 7, spin1z = 1\.5"):
        model.waves(Binaries.of([10, 12], 7, spin1z=[0, 1.5]), model.grid())


def test_polynomials_stand_in_for_waveforms():
    model = SignalModel(O4, "IMRPhenomXAS", 15.0, 512.0)
    grid = model.grid()
    binaries = uniform_in_log_mass(Region((6, 12), (4, 5), bh_spin=(-0.5, 0.5)), 20_000, np.random.default_rng(3))
    guessed = Fitter(model, grid, np.zeros(64), 1e-4).approximate(binaries)[:300].astype(float)
    mismatches = 1 - wave_matches(grid, guessed, model.waves(binaries[:300], grid), np.full(300, 15.0))
    assert 1e-6 < mismatches.mean() < 2e-4


@pytest.mark.parametrize("count", [1, 31, 32, 33, 700])
def test_the_index_lists_each_template_once_and_the_best_first(count):
    problem, rng = load_problem(ROOT / "configs/light-bbh.toml")[0], np.random.default_rng(count)
    grid, binaries = problem.model.grid(), uniform_in_log_mass(problem.region, count, rng)
    waves = problem.model.waves(binaries, grid)
    waves = compact(waves, waves[0, 1])
    index = Index.over(waves, grid, np.full(count, grid.frequency[0]))
    rows, mismatches = index.nearest(
        waves[:20], SearchLimits(kept=count, most_tries=count, beyond_best=1e9, least_distance=0.01, most_distance=1e12)
    )
    index_of_all = index.nearest(
        waves[:20], SearchLimits(kept=count, most_tries=count, beyond_best=1e9, least_distance=1e11, most_distance=1e12)
    )[0]
    assert (np.sort(index_of_all, axis=1) == np.arange(count)).all()
    assert (rows[:, 0] == np.arange(len(rows))).all()
    assert all(len(set(row[row >= 0])) == np.sum(row >= 0) for row in rows)
    assert (np.diff(mismatches, axis=1) >= 0).all()


@pytest.mark.parametrize(("f_low", "f_high"), [(10, 512), (10, 2048), (60, 200)])
def test_a_sparse_grid_gives_nearly_the_real_matches(f_low, f_high):
    model, rng = SignalModel(O4, "IMRPhenomD", f_low, f_high), np.random.default_rng(0)
    grid, templates = model.sparse_grid(f_low), np.array([[1.5, 1.3, 0, 0], [10, 1.4, 0.8, 0], [30, 20, -0.5, 0.2]])
    for template in templates:
        signals = Binaries.from_table(template * (1 + np.geomspace(1e-6, 0.05, 40)[:, None] * rng.normal(size=(40, 4))))
        real = matches(model, signals, Binaries.from_table(np.tile(template, (40, 1))))
        own = model.waves(Binaries.from_table(template), grid)
        index = Index.over(compact(own, own[0, 1]), grid, np.array([float(f_low)]))
        found = index.nearest(
            compact(model.waves(signals, grid), own[0, 1]), SearchLimits(most_tries=1, least_distance=1e11)
        )[1]
        assert ((real > 0.95) & (real < 0.999)).any()
        assert 1 - found[real > 0.95, 0] == pytest.approx(real[real > 0.95], abs=1e-3)
