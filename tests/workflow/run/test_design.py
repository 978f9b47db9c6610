"""Banks as searches design them: cuts, zones, start frequencies, likely sources, and templates that are kept."""

import json
import shutil

import h5py
import numpy as np
import pytest
from pycbc.filter import sigma
from pycbc.psd import from_txt
from pycbc.waveform import get_fd_waveform

import treebank
from conftest import CONFIGS
from dense import O4, dense_match, pycbc_duration
from geometry import by_rejection, check_cells
from pipelines import O4_PSD
from treebank.cli import main
from treebank.config.problem import load_problem
from treebank.finished.scoring import open_subject
from treebank.formats.csv import write_csv
from treebank_core.matching.fitting import fitting_factors
from treebank_core.space.binaries import Binaries, component_masses
from treebank_core.space.signals import on_boundary

SMALL = "[region]\nmass1 = [20, 45]\nmass2 = [15, 30]\nbh_spin = [-0.5, 0.5]\n[waveform]\nf_low = 20\n"
DESIGN = """
[region]
mass1 = [15, 60]
mass2 = [10, 25]
bh_spin = [-0.6, 0.6]
cuts = ["total_mass < 35 or total_mass > 45 or chi_eff > 0.3", "template_duration >= 0.4"]
[waveform]
snr_kept = 0.995
[[zone]]
where = "mass_ratio < 1.5 and abs(chi_eff) < 0.2"
minimal_match = 0.99
[[zone]]
Where = "mass_ratio > 3"
minimal_match = 0.93
"""


def build(folder, text, *overrides, name="run", expect=0, workers=1):
    (folder / f"{name}.toml").write_text(text)
    options = [f"--out={folder / name}", f"--workers={workers}", *(f"--set={each}" for each in overrides)]
    assert main(["build", str(folder / f"{name}.toml"), *options]) == expect
    return folder / name


def columns_of(path):
    with h5py.File(path / "bank.hdf" if path.is_dir() else path) as file:
        return {name: file[name][...] for name in file}


def recovered(run, signals):
    subject = open_subject(run, None)
    return fitting_factors(subject.problem.model, subject.templates, signals)


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    return build(tmp_path_factory.mktemp("design"), DESIGN)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return build(tmp_path_factory.mktemp("small"), SMALL)


def passes_the_cuts(binaries, f_lower):
    seconds = np.array([pycbc_duration("IMRPhenomD", *row) for row in zip(binaries.rows(), f_lower, strict=True)])
    return ((binaries.total_mass < 35) | (binaries.total_mass > 45) | (binaries.chi_eff > 0.3)) & (seconds >= 0.4)


def test_every_template_keeps_the_cuts_and_its_share_of_snr(designed):
    columns = columns_of(designed)
    templates = Binaries.among(columns)
    assert passes_the_cuts(templates, columns["f_lower"]).all()
    assert columns["template_duration"].min() < 0.45  # the cut is what ends the bank
    psd = from_txt(str(O4_PSD), 1024 * 64 + 1, 1 / 64, 15, is_asd_file=False)
    for row in (0, len(templates) // 2, len(templates) - 1):
        wave = get_fd_waveform(
            approximant="IMRPhenomD", f_lower=15, f_final=1024, delta_f=1 / 64, **templates.row(row)
        )[0]
        wave.resize(len(psd))
        assert sigma(wave, psd, columns["f_lower"][row]) / sigma(wave, psd, 15) == pytest.approx(0.995, abs=1e-4)


def test_the_promise_holds_in_each_zone_and_up_to_the_edges(designed):
    problem, rng = open_subject(designed, None).problem, np.random.default_rng(0)
    drawn = by_rejection(problem.ranges, 12_000, rng)
    drawn = drawn[passes_the_cuts(drawn, problem.model.start_frequency(drawn))]
    signals = Binaries.join(drawn, on_boundary(problem.region, 1500, rng))
    fine = (signals.mass_ratio < 1.5) & (np.abs(signals.chi_eff) < 0.2)
    required = np.where(fine, 0.99, np.where(signals.mass_ratio > 3, 0.93, 0.97))
    found = recovered(designed, signals).fitting_factor
    for match in (0.93, 0.97, 0.99):
        assert np.mean(found[: len(drawn)][required[: len(drawn)] == match] >= match) >= 0.995
    assert (found >= required - 0.04).all() and np.mean(found[required == 0.93] < 0.97) > 0.02
    columns = columns_of(designed)
    check_cells(np.stack([columns["cell_min"], columns["cell_max"]], axis=1), Binaries.among(columns), drawn[:1000])


def test_each_zone_is_measured_and_printed(designed, capfd):
    assert main(["status", str(designed)]) == main(["validate", str(designed), "-n", "600"]) == 0
    said = capfd.readouterr().out
    assert said.count("mass_ratio > 3") == said.count("outside every zone") == 2
    zones = treebank.open_bank(designed).summary["coverage"]["zones"]
    assert [(zone["minimal_match"], zone["promise_kept"]) for zone in zones] == [
        (0.99, True),
        (0.97, True),
        (0.93, True),
    ]


def test_a_designed_and_extended_bank_is_the_same_on_dask_and_after_damage(small, tmp_path):
    text = (
        SMALL.replace("[20, 45]", '[20, 50]\ncuts = "chi_eff > -0.3"')
        + '[[zone]]\nwhere = "mass1 > 47"\nminimal_match = 0.98'
    )
    old = shutil.copy(small / "bank.hdf", tmp_path / "old.hdf")
    plain = build(tmp_path, text, "bank.extend=old.hdf", name="plain")
    other = shutil.copytree(plain, tmp_path / "other")
    for path in (*other.glob("run.zarr/[cfgm][oaie][va]*"), other / "run.zarr/given"):
        shutil.rmtree(path, ignore_errors=True)
    (other / "bank.hdf").unlink()
    build(tmp_path, text, f"bank.extend={old.rename(tmp_path / 'moved.hdf')}", name="other", workers=2)
    np.testing.assert_equal(columns_of(other), columns_of(plain))
    with h5py.File(tmp_path / "moved.hdf", "r+") as file:
        file["mass1"][0] += 0.1
    build(tmp_path, text, "bank.extend=moved.hdf", name="other", expect=2)


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("", ['region.cuts=["mass1 > 50"]'], 'region.cuts has "mass1 > 50", which leaves nothing'),
        (
            "",
            ['region.cuts=["chi_eff > 0.2", "chi_eff < 0.1"]'],
            '"chi_eff < 0.1", which with the cuts before it leaves nothing',
        ),
        ("", ['region.cuts=["template_duration > 99"]'], "leaves nothing"),
        ("", ['region.cuts=["abs(chi_eff) < 1e-4"]'], "under one part in 1,000"),
        (
            "",
            ['region.cuts=["mass1 > 1", "durations > 1"]'],
            '"durations > 1": durations is not a known name; did you mean template_duration?',
        ),
        ("", ['region.cuts=["total_mass == 50"]'], "give any other quantity a narrow range"),
        ("", ['region.cuts=["total_mass <= 50", "total_mass >= 50"]'], "leaves nothing"),
        ("", ['region.cuts=["eccentricity > 0.1"]'], "give region.eccentricity a range"),
        ("", ["region.cuts=[3]"], "region.cuts is [3]"),
        ('[[zone]]\nwhere = "mass1 > 50"\nminimal_match = 0.98', [], "holds nowhere"),
        ('[[zone]]\nwhere = "mas1 > 30"\nminimal_match = 0.98', [], "did you mean mass1?"),
        ('[[zone]]\nwhere = "mass1 > 30"\nminimal_match = 98', [], "zone.minimal_match is 98"),
        ('[[zone]]\nwhere = "mass1 > 30"', [], "give it a minimal_match or an approximant"),
        ('[zone]\nwere = "mass1 > 30"\nminimal_match = 0.9', [], "did you mean zone.where?"),
        ("", ["zone.where=mass1>3"], "which zone"),
        ("", ["waveform.snr_kept=99.5"], "waveform.snr_kept is 99.5"),
        ("", ["bank.sources=obsrved"], '"observed", "none" or an injection list'),
        ("", ["bank.extend=absent.hdf"], "bank.extend: cannot read"),
        ("", ["bank.placement=centers", "region.cuts=mass1>30"], "remove region.cuts"),
        ("", ["bank.placement=centers", "bank.sources=observed"], "remove bank.sources"),
        ("", ["bank.placement=centers", "bank.effort=2"], "remove bank.effort"),
        ("", ["bank.placement=centers", "bank.extend=a.hdf"], "remove bank.extend"),
        ('[[zone]]\nwhere = "mass1 > 30"\nminimal_match = 0.9', ["bank.placement=centers"], "remove [[zone]]"),
    ],
)
def test_a_bad_design_is_refused_with_its_fix(tmp_path, capfd, text, overrides, message):
    assert not build(tmp_path, SMALL + text, *overrides, expect=2).exists()
    assert message in capfd.readouterr().err


def test_likely_sources_gain_volume_and_a_best_template_like_themselves(bbh_optimized):
    rng, bank = np.random.default_rng(1), treebank.open_bank(bbh_optimized)
    masses = component_masses(9 * (70 / 9) ** rng.random(6000), rng.random(6000) ** -0.25)
    signals = Binaries.of(*masses, spin1z=rng.normal(0, 0.2, 6000), spin2z=rng.normal(0, 0.2, 6000))
    signals = signals[load_problem(CONFIGS / "bbh.toml")[0].region.contains(signals)]
    found = recovered(bbh_optimized, signals)
    assert 1 - np.mean(found.fitting_factor**3) <= 0.023
    assert np.median((bank.mass1 / bank.mass2)[found.template][signals.mass_ratio < 1.3]) <= 1.4
    spent = bank.summary["sources"]["templates"]
    assert 0 < spent <= 0.05 * (len(bank) - spent)
    assert bank.summary["sources"]["volume_lost"] == pytest.approx(1 - np.mean(found.fitting_factor**3), abs=0.003)


def test_a_list_of_sources_takes_the_place_of_the_model(small, tmp_path, capfd):
    def corner(count, seed):
        return np.random.default_rng(seed).uniform([38, 15, 0.3, -0.5], [45, 18, 0.5, 0.5], (count, 4))

    np.savetxt(tmp_path / "list.txt", np.vstack([corner(2000, 0), [90, 80, 0, 0]]), header="mass1 mass2 spin1z spin2z")
    run = build(tmp_path, SMALL, "bank.sources=list.txt")
    assert "1 of the 2,001 likely sources are outside" in capfd.readouterr().err
    lost, before = (
        1 - np.mean(recovered(each, Binaries.from_table(corner(500, 1))).fitting_factor ** 3) for each in (run, small)
    )
    assert lost < before - 0.01  # the default model gains about as much for its own sources
    (tmp_path / "list.txt").unlink()  # the run has its own copy
    assert main(["validate", str(run), "-n", "50", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["sources"]["volume_lost"] == pytest.approx(lost, rel=0.2)


def test_nothing_is_spent_where_there_are_no_sources(tmp_path, capfd):
    run = build(tmp_path, "[region]\nmass1 = [100, 120]\nmass2 = [8, 9]\n")
    assert "none are in this region" in capfd.readouterr().out
    assert treebank.open_bank(run).summary["sources"]["templates"] == 0


def test_an_extended_bank_keeps_every_row_and_adds_only_what_is_missing(small, tmp_path):
    wider = SMALL.replace("[20, 45]", "[15, 60]")
    for half in ("left", "right"):
        assert main(["export", str(small), str(tmp_path / f"{half}.hdf"), "--half", half]) == 0
    run = build(tmp_path, wider, 'bank.extend=["left.hdf", "right.hdf"]')
    old, new = columns_of(small), columns_of(run)
    rows = np.argsort(new["template_id"])
    assert new["template_id"][rows].tolist() == list(range(len(rows))) and (np.diff(rows) < 0).any()
    for name in (name for name in old if not name.startswith("cell")):
        assert np.array_equal(new[name][rows[: len(old[name])]], old[name]), name
    assert len(rows) <= 1.15 * len(columns_of(build(tmp_path, wider, name="fresh"))["mass1"])
    assert treebank.open_bank(run).summary["coverage"]["promise_kept"]
    assert len(columns_of(build(tmp_path, SMALL, f"bank.extend={small}", name="again"))["mass1"]) <= 1.03 * len(
        old["mass1"]
    )


def test_a_peers_holes_are_mended_with_its_rows_as_they_are(tmp_path, capfd):
    peer = by_rejection(
        load_problem({"region": {"mass1": [15, 60], "mass2": [15, 30]}})[0].region, 60, np.random.default_rng(2)
    )
    own = {
        "f_lower": np.full(len(peer), 18.0),
        "f_final": np.where(np.arange(len(peer)) % 2, 60.0, 2048.0),
        "approximant": np.array(["IMRPhenomXAS", "SPAtmplt", "IMRPhenomD"], "S12")[np.arange(len(peer)) % 3],
        "template_id": 1000 + 2 * np.arange(len(peer)),
        "template_hash": 7 + np.arange(len(peer)),
    }
    with h5py.File(tmp_path / "peer.hdf", "w") as file:
        file.update(peer.columns | own)
    run = build(tmp_path, SMALL, "bank.extend=peer.hdf")
    assert "kept templates are outside the region" in capfd.readouterr().err
    new, problem = columns_of(run), open_subject(run, None).problem
    rows = np.argsort(new["template_id"])[: len(peer)]
    for name, column in (peer.columns | own).items():
        assert np.array_equal(new[name][rows], column), name
    has_cell, templates = new["cell_path"] > 0, Binaries.among(new)
    assert np.array_equal(has_cell, problem.region.contains(templates)) and not has_cell.all()
    signals = by_rejection(problem.region, 3000, np.random.default_rng(3))
    check_cells(np.stack([new["cell_min"], new["cell_max"]], axis=1)[has_cell], templates[has_cell], signals[:500])
    found = recovered(run, signals)
    assert np.mean(found.fitting_factor >= 0.97) >= 0.995
    row = np.flatnonzero(new["approximant"][found.template] == b"IMRPhenomD")[0]
    theirs = dense_match(problem.model, signals.row(row), templates.row(found.template[row]))
    assert found.fitting_factor[row] == pytest.approx(theirs, abs=1e-3)
    in_python = treebank.open_bank(run).fitting_factors(**signals[:200].columns)
    assert in_python.fitting_factor == pytest.approx(found.fitting_factor[:200], abs=1e-4)
    assert main(["export", str(run), str(tmp_path / "mixed.xml")]) == 0
    assert "cannot tell IMRPhenomD, IMRPhenomXAS, SPAtmplt apart" in capfd.readouterr().err


def test_the_snr_under_a_kept_templates_start_is_counted(tmp_path, capfd):
    (tmp_path / "peer.csv").write_text("mass1,mass2,f_lower\n40,30,50\n")
    run = build(tmp_path, "[region]\nmass1 = [40, 40]\nmass2 = [30, 30]\n", "bank.extend=peer.csv")
    psd = from_txt(str(O4_PSD), 1024 * 16 + 1, 1 / 16, 10, is_asd_file=False)
    wave = get_fd_waveform(approximant="IMRPhenomD", mass1=40, mass2=30, f_lower=10, f_final=1024, delta_f=1 / 16)[0]
    lost = treebank.open_bank(run).summary["snr_outside_band"]["mean"]["below"]
    assert lost == pytest.approx(1 - sigma(wave, psd, 50) / sigma(wave, psd, 10), abs=1e-3)
    assert "extend only banks that start lower" in capfd.readouterr().err


def test_a_kept_inspiral_ends_where_pycbc_ended_it(tmp_path, capfd):
    from pycbc.waveform import get_waveform_end_frequency

    (tmp_path / "peer.csv").write_text("mass1,mass2,approximant\n20,30,SPAtmplt\n31,20,IMRPhenomD\n")
    overrides = [f"bank.extend={tmp_path / 'peer.csv'}"]
    kept = load_problem({"region": {"mass1": [30, 40], "mass2": [20, 30]}}, overrides)[0].given.kept
    assert kept.f_final == pytest.approx([get_waveform_end_frequency(approximant="SPAtmplt", mass1=20, mass2=30), 1024])
    assert "1 rows of peer.csv have mass1 under mass2" in capfd.readouterr().err


@pytest.mark.parametrize("name", ["=1+1", "a,b", "Ph\u00e9nom"])
def test_a_kept_approximant_cannot_spoil_a_spreadsheet(small, tmp_path, name):
    columns = columns_of(small)
    columns["approximant"][0] = name.encode()
    with pytest.raises(treebank.InputError, match="plain word"):
        write_csv(tmp_path / "bank.csv", [columns])


def test_the_line_between_two_zones_is_no_zone():
    zones = [{"where": f"total_mass {sign} 60", "minimal_match": 0.95} for sign in "<>"]
    problem = load_problem({"region": {"mass1": [30, 40], "mass2": [20, 30]}, "zone": zones})[0]
    assert [zone.where for zone in problem.zones] == [zone["where"] for zone in zones]


def test_ids_that_clash_are_refused_and_those_of_xml_are_kept(small, tmp_path, capfd):
    assert main(["export", str(small), str(tmp_path / "left.xml"), "--half", "left"]) == 0
    build(tmp_path, SMALL, f'bank.extend=["left.xml", "{small}"]', expect=2)
    assert "stands twice in" in capfd.readouterr().err
    old, new = columns_of(small), columns_of(build(tmp_path, SMALL, "bank.extend=left.xml"))
    kept = new["template_id"] < len(old["mass1"]) - 5
    assert new["mass1"][kept] == pytest.approx(old["mass1"][new["template_id"][kept]], rel=1e-6)


def test_several_instruments_give_their_harmonic_mean(tmp_path):
    first, second = O4.psd, 3 * O4.psd[::-1]
    np.savetxt(tmp_path / "psds.txt", np.column_stack([O4.frequency, first, second, first]), header="f H1 L1 V1")
    config = {"region": {"mass1": [30, 40], "mass2": [30, 30]}, "noise": {"file": str(tmp_path / "psds.txt")}}
    noise = load_problem(config, ['noise.instrument=["L1", "h1"]'])[0].noise
    assert noise.psd == pytest.approx(
        np.interp(noise.frequency, O4.frequency, 2 / (1 / first + 1 / second)), rel=1e-8, abs=0
    )
    for given, message in (('["H1", "H1"]', "twice"), ('["H1", "K1"]', "no curve"), ("[]", "noise.instrument")):
        with pytest.raises(treebank.InputError, match=message):
            load_problem(config, [f"noise.instrument={given}"])
