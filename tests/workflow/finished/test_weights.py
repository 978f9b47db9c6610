"""Weights by cell of real banks, from the command and from Python, and bad input."""

import h5py
import numpy as np
import pytest

from conftest import treebank as command
from filtering import optimal_snr
from populations import assert_counts_follow, draw, read_with_strike
from treebank import InputError, open_bank
from treebank.cli import main
from treebank.run.store import RunFolder
from treebank_core.space.binaries import Binaries
from treebank_core.space.region import Region
from treebank_core.space.sources import Observed

BBH = Region((10, 100), (10, 100), bh_spin=(-0.5, 0.5))


@pytest.fixture(scope="module")
def bank(bbh_centers):
    return open_bank(bbh_centers)


def stored_weights(path):
    with h5py.File(path) as file:
        return np.exp(file["coefficients"][-1, 0])[np.argsort(file["template_id"])]


@pytest.mark.parametrize("run", ["bbh_centers", "bbh_optimized"])
@pytest.mark.parametrize(
    ("options", "slope"), [([], 2.35), (["--slope", "-0.5"], -0.5), (["--population", "Log_Mass"], None)]
)
def test_written_weights_follow_monte_carlo_counts(request, tmp_path, run, options, slope):
    folder = request.getfixturevalue(run)
    assert main(["weights", str(folder), str(tmp_path / "w.h5"), "--by", "cell", *options]) == 0
    weights, signals = stored_weights(tmp_path / "w.h5"), draw(BBH, slope, 1_000_000)
    assert weights.sum() == pytest.approx(1)
    assert_counts_follow(weights, open_bank(folder).find_cells(signals.mass1, signals.mass2, signals.chi_eff))


def test_a_centers_bank_gets_weights_by_cell_at_every_snr(bbh_centers, bank, tmp_path):
    assert "mass1^-2.35" in command("weights", bbh_centers, tmp_path / "w.h5").stdout
    assert np.allclose(read_with_strike(tmp_path / "w.h5", bank.template_id, [0, 8, 500]), np.log(bank.weights()))


@pytest.mark.parametrize("population", ["log-mass", "observed"])
def test_the_selection_effect_is_the_cube_of_pycbcs_snr(bbh_centers, bank, population):
    model = RunFolder(bbh_centers).problem.model
    by_volume, detected = bank.weights(population), bank.weights(population, selection=True)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(by_volume > np.median(by_volume)))[:60]
    small = rows[np.argsort(bank.cell_volume(rows))[:30]]
    templates = Binaries.of(bank.mass1[small], bank.mass2[small], spin1z=bank.spin1z[small], spin2z=bank.spin2z[small])
    cubes = np.array([optimal_snr(model, row) for row in templates.rows()]) ** 3
    assert np.ptp(np.log(cubes)) > 1
    assert np.std(np.log(detected[small] / by_volume[small] / cubes)) < 0.03


def test_the_observed_population_as_detected_is_the_one_that_banks_are_built_for(bank):
    signals = Observed().draw(BBH, 300_000, np.random.default_rng(0))
    cells = bank.find_cells(signals.mass1, signals.mass2, signals.chi_eff)
    assert_counts_follow(bank.weights("observed", selection=True), cells)


def test_a_list_counts_its_rows_in_the_region_and_says_what_it_leaves(bank, tmp_path, capsys):
    rows = [[30, 20, 0]] * 6 + [[15, 60, 100]] * 3 + [[90, 80, 0], [500, 20, 0]]
    np.savetxt(tmp_path / "list.txt", rows, header="mass1 mass2 lambda1")
    weights, cells = bank.weights(tmp_path / "list.txt"), bank.find_cells([30, 60, 90], [20, 15, 80])
    assert weights[cells] == pytest.approx(0.9 * np.array([0.6, 0.3, 0.1]) + 0.1 / len(bank))
    assert weights.min() == pytest.approx(0.1 / len(bank))  # as one source in ten is alone in its cell
    said = capsys.readouterr().err
    assert "1 of the injections are outside" in said and "has no lambda2" in said
    np.savetxt(tmp_path / "list.txt", rows[-1:], header="mass1 mass2 lambda1")
    with pytest.raises(InputError, match="none of the 1 injections"):
        bank.weights(tmp_path / "list.txt")


def test_a_function_is_a_density_per_unit_mass(bank):
    assert bank.weights(lambda mass1, mass2: 7 / (mass1 * mass2)) == pytest.approx(bank.weights("log-mass"))
    flat = bank.weights(lambda mass1, mass2: 1, chi_eff_density=lambda mass1, mass2, chi: 1)
    whole = bank.cell_min[:, 0] >= bank.cell_max[:, 1]  # clear of equal mass
    sides = np.column_stack(
        [10 ** bank.cell_max[:, :2] - 10 ** bank.cell_min[:, :2], (bank.cell_max - bank.cell_min)[:, 2]]
    )
    assert flat[whole] == pytest.approx(sides[whole].prod(axis=1) / (90**2 / 2), rel=1e-5)


def test_an_empty_cell_gets_a_finite_logarithm(bank, tmp_path):
    weights = bank.weights(lambda mass1, mass2: mass1 > 50)
    assert (weights[bank.cell_max[:, 0] < np.log10(50)] == 0).all()
    bank.write_weights(tmp_path / "w.hdf5", 3 * weights)
    assert stored_weights(tmp_path / "w.hdf5") == pytest.approx(np.maximum(weights, 1e-30), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda bank: bank.weights(lambda m1, m2: 50 - m1), r"population is -.* at \(mass1, mass2\)"),
        (lambda bank: bank.weights(chi_eff_density=lambda m1, m2, chi: np.nan), "chi_eff_density is nan"),
        (lambda bank: bank.weights(lambda m1, m2: m1 > 500), "integrates to 0"),
        (lambda bank: bank.weights(lambda m1, m2: [1, 2, 3]), "one number a point"),
        (lambda bank: bank.write_weights("unused.h5", [1, 2]), "one for each"),
        (lambda bank: bank.write_weights("unused.h5", -bank.mass1), "weight of row 0"),
        (lambda bank: bank.weights(snr=[8, -1]), "snr is"),
        (lambda bank: bank.weights(lambda m1, m2: m1 > 500, snr=8), "integrates to 0"),
        (lambda bank: bank.weights("observed", chi_eff_density=lambda m1, m2, chi: 1), "spins of its own"),
        (lambda bank: bank.write_weights("unused.h5", [bank.mass1] * 2), "or give snr"),
        (lambda bank: bank.write_weights("unused.h5", [bank.mass1] * 2, snr=[9, 8]), "rising"),
    ],
)
def test_a_bad_density_is_named(bank, call, words):
    with pytest.raises(InputError, match=words):
        call(bank)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["w.h5", "--population", "kroupa"], '"kroupa"; give "power-law", "log-mass", "observed", or'),
        (["w.h5", "--by", "volume"], "give match or cell"),
        (["w.h5", "--slope", "nan"], "slope is nan"),
        (["w.h5", "--population", "log-mass", "--slope", "2"], "remove it"),
        (["w.txt"], "ends in .h5"),
    ],
)
def test_bad_options_write_nothing(bbh_centers, tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    assert main(["weights", str(bbh_centers), *arguments]) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_only_earlier_weights_are_replaced(bbh_centers, tmp_path):
    (tmp_path / "copy.hdf").write_bytes((bbh_centers / "bank.hdf").read_bytes())
    for path in (bbh_centers / "bank.hdf", tmp_path / "copy.hdf"):
        before = path.read_bytes()
        assert main(["weights", str(bbh_centers), str(path)]) == 2
        assert path.read_bytes() == before
    for population in ("salpeter", "log-mass"):
        assert main(["weights", str(bbh_centers), str(tmp_path / "w.h5"), "--population", population]) == 0
    with h5py.File(tmp_path / "w.h5") as file:
        assert file.attrs["population"] == "uniform in log mass"
