"""A waveform model for each zone, PyCBC's SPAtmplt, and kept rows."""

import h5py
import numpy as np
import pytest
from pycbc.filter import match
from pycbc.psd import from_txt
from pycbc.waveform import FilterBank, get_fd_waveform

import treebank
from conftest import CONFIGS, ROOT
from geometry import by_rejection
from treebank.config.keys import load_config
from treebank.config.problem import load_problem
from treebank.finished.scoring import open_subject
from treebank_core.space.binaries import Binaries
from treebank_core.waves.duration import durations

# The two models differ by far more than the minimal match allows at this edge.
EDGE = 24
TWO_MODELS = {
    "region": {"mass1": [11, 14], "mass2": [10, 13], "bh_spin": [-0.1, 0.1]},
    "waveform": {"f_low": 25, "f_high": 256},
    "bank": {"coverage": 0.98},
    "zone": [{"where": f"total_mass < {EDGE}", "approximant": "spatmplt"}],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("models") / "run"
    treebank.build(TWO_MODELS, out, quiet=True)
    return out


def test_each_row_has_its_zones_model_and_pycbcs_duration(run):
    bank, zones = treebank.open_bank(run), treebank.open_bank(run).summary["coverage"]["zones"]
    filters = FilterBank(str(run / "bank.hdf"), 16385, 1 / 8, np.complex64)
    expected = np.where(bank.mass1 + bank.mass2 < EDGE, "SPAtmplt", "IMRPhenomD")
    assert (
        np.array_equal(filters.table.approximant.astype(str), expected)
        and 10 < np.sum(expected == "SPAtmplt") < len(bank) - 10
    )
    assert [filters[row].chirp_length for row in range(len(bank))] == pytest.approx(bank.template_duration, rel=2e-3)
    assert [(zone["approximant"], zone["promise_kept"]) for zone in zones] == [("SPAtmplt", True), ("IMRPhenomD", True)]


def test_the_promise_holds_on_both_sides_of_the_edge_by_pycbcs_own_templates(run):
    subject = open_subject(run, None)
    signals = by_rejection(subject.problem.region, 30_000, np.random.default_rng(0))
    signals = signals[np.abs(signals.total_mass - EDGE) < 0.3][:2000]
    found, light = subject.score(signals, quiet=True).recovery, signals.total_mass < EDGE
    assert min(np.mean(found.fitting_factor[side] >= 0.97) for side in (light, ~light)) >= 0.98
    assert found.fitting_factor.min() >= 0.93
    filters = FilterBank(str(run / "bank.hdf"), 16385, 1 / 8, np.complex64)
    psd = from_txt(str(ROOT / "workflow/treebank/data/o4_psd.txt"), 16385, 1 / 8, 25, is_asd_file=False)
    for row in range(12):
        name = "TaylorF2" if light[row] else "IMRPhenomD"
        strain = get_fd_waveform(approximant=name, delta_f=1 / 8, f_lower=25, f_final=256, **signals.row(row))[0]
        strain.resize(16385)
        template = filters[found.template[row]].astype(complex)
        theirs = match(strain, template, psd, 25, 256, subsample_interpolation=True)[0]
        assert found.fitting_factor[row] == pytest.approx(theirs, abs=1e-3)
    assert 0 < light[:12].sum() < 12


def test_the_first_model_wins_and_the_highest_match():
    zones = [
        {"where": "mass1 > 13", "minimal_match": 0.99},
        {"where": "total_mass < 24", "approximant": "TaylorF2"},
        {"where": "total_mass < 25", "approximant": "IMRPhenomXAS", "minimal_match": 0.95},
    ]
    problem = load_problem(TWO_MODELS | {"zone": zones})[0]
    binaries = Binaries.of([13.5, 13.5, 13.5, 12, 12.5, 12.9], [10.1, 11, 13, 11, 12, 12.8])
    expected = [0.99, 0.99, 0.99, 0.95, 0.95, 0.97], ["TaylorF2", "IMRPhenomXAS", "IMRPhenomD"] * 2
    own = [problem.zones[at] for at in problem.zone_of(binaries)]
    assert ([zone.minimal_match for zone in own], [problem.models.of(zone).approximant for zone in own]) == expected
    assert problem.models.approximants(binaries).tolist() == expected[1]
    assert len({zone.where for zone in own}) == 6


def test_a_cut_on_duration_goes_by_each_binarys_own_model():
    problem = load_problem(TWO_MODELS | {"region": TWO_MODELS["region"] | {"cuts": ["template_duration > 2.4"]}})[0]
    binaries = by_rejection(problem.ranges, 3000, np.random.default_rng(0))
    light, heavy = (durations(name, binaries, np.full(len(binaries), 25.0)) for name in ("TaylorF2", "IMRPhenomD"))
    seconds = np.where(binaries.total_mass < EDGE, light, heavy)
    clear = np.abs(seconds / 2.4 - 1) > 0.002
    assert np.array_equal(problem.region.contains(binaries)[clear], (seconds > 2.4)[clear])
    assert np.mean((seconds > 2.4) != (heavy > 2.4)) > 0.02


@pytest.mark.parametrize(
    ("zone", "region", "said"),
    [
        ({}, {}, "give it a minimal_match or an approximant"),
        ({"approximant": "SPAtemplate"}, {}, 'zone.approximant is "SPAtemplate".*did you mean "SPAtmplt"'),
        ({"approximant": "IMRPhenomT"}, {}, "zone.approximant.*in the time domain.*search.sample_rate"),
        ({"approximant": "TaylorF2", "where": "template_duration > 2"}, {}, "give its edge in masses and spins"),
        ({"approximant": "SPAtmplt"}, {"lambda1": [0, 100], "ns_max_mass": 20}, "zone.approximant.*would ignore"),
    ],
)
def test_a_zone_that_cannot_be_built_is_refused(zone, region, said):
    config = TWO_MODELS | {"zone": [{"where": "total_mass < 24"} | zone], "region": TWO_MODELS["region"] | region}
    with pytest.raises(treebank.InputError, match=said):
        load_problem(config, ["waveform.approximant=TaylorF2"])


def test_a_hidden_model_is_pointed_out(capsys):
    load_problem(TWO_MODELS | {"zone": [*TWO_MODELS["zone"], {"where": "total_mass < 23", "approximant": "TaylorF2"}]})
    assert 'the approximant of the zone "total_mass < 23" has no effect' in capsys.readouterr().err


def test_pycbcs_design_has_spatmplt_under_a_total_mass_of_four():
    zones = load_config(CONFIGS / "searches/pycbc-o2.toml").zone
    assert [(zone.where, zone.approximant) for zone in zones if zone.approximant] == [("total_mass < 4", "SPAtmplt")]


def test_kept_rows_stay_where_they_were(run, tmp_path, capsys):
    with h5py.File(run / "bank.hdf") as old, h5py.File(tmp_path / "old.hdf", "w") as shuffled:
        order = np.random.default_rng(0).permutation(len(old["mass1"]))
        columns = {name: old[name][...][order] for name in old.attrs["parameters"]}
        shuffled.update(columns)
    wider = ["region.mass2=[9.5, 13]", f"bank.extend={tmp_path / 'old.hdf'}", "bank.keep_rows=true"]
    bank = treebank.build(TWO_MODELS, tmp_path / "run", overrides=wider, quiet=True)
    with h5py.File(tmp_path / "run/bank.hdf") as new:
        assert all(np.array_equal(new[name][: len(order)], column) for name, column in columns.items())
    added = slice(len(order), None)
    assert np.array_equal(bank.template_id[added], np.arange(len(order), len(bank))) and len(bank) > len(order)
    assert (np.diff(bank.chirp_mass[added]) > 0).all()
    assert np.array_equal(bank.find_cells(bank.mass1, bank.mass2, bank.chi_eff), np.arange(len(bank)))
    load_problem(TWO_MODELS, ["bank.keep_rows=true"])
    assert "bank.keep_rows has no effect" in capsys.readouterr().err


def test_a_part_too_small_to_be_hit_is_pointed_out(capsys):
    region, zone = {"mass1": [1, 100], "mass2": [1, 100]}, {"where": "mass1 + mass2 > 2.005", "minimal_match": 0.9}
    load_problem({"region": region, "zone": [zone], "waveform": {"f_low": 30}})
    said = capsys.readouterr().err
    assert "so nothing is promised there. It holds mass1 = 1" in said and "every signal is in a zone" not in said


def test_spatmplt_is_too_coarse_for_sub_solar_masses(capsys):
    load_problem({"region": {"mass1": [0.9, 1], "mass2": [0.2, 0.3]}, "waveform": {"approximant": "SPAtmplt"}})
    assert "single precision" in capsys.readouterr().err
