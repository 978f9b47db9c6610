"""Exports with compressed waveforms and in parts, against PyCBC's own waveforms and programs."""

import json
import resource
import shutil
import signal

import h5py
import numpy as np
import pytest

from conftest import treebank
from decompressing import compared
from pipelines import O4_PSD
from treebank.cli import main
from treebank.errors import RunError
from treebank.finished import compressing
from treebank.finished.exports import export
from treebank.formats import compressed
from treebank_core.derived import compression
from treebank_core.space.binaries import Binaries
from treebank_core.waves.duration import durations
from treebank_core.waves.sensitivity import NoiseCurve
from treebank_core.waves.waveform import SignalModel

HEAVY = "[region]\nmass1 = [25, 60]\nmass2 = [20, 40]\nbh_spin = [-0.5, 0.5]\n[waveform]\nf_low = 20\nf_high = 512\n"
NEUTRON_STARS = {"mass1": (1.4, 2), "mass2": (1.1, 1.4), "spin1z": (-0.05, 0.05)}
TIDES = NEUTRON_STARS | {"lambda1": (0, 3000), "lambda2": (0, 5000)}
TURNED = {"mass1": (20, 90), "mass2": (5, 15), "inclination": (0, 3), "coa_phase": (0, 6), "long_asc_nodes": (0, 1.5)}
TILTED = TURNED | {"spin1x": (-0.6, 0.6), "spin1y": (-0.5, 0.5), "spin2x": (-0.5, 0.5), "spin1z": (-0.5, 0.5)}
# The model, ranges of its parameters, about where it starts, and where it ends.
KINDS = {
    "neutron stars": ("IMRPhenomD", NEUTRON_STARS, 27, 1024),
    "alike": ("TaylorF2", {"mass1": (3.2, 3.3), "mass2": (2, 2.05), "spin1z": (-0.9, 0.9)}, 30.1, 512),
    "alike, ending in band": ("IMRPhenomD", {"mass1": (50, 52), "mass2": (45, 47), "spin1z": (-0.9, 0.9)}, 30.1, 1024),
    "ends in band": ("IMRPhenomD", {"mass1": (100, 400), "mass2": (20, 100), "spin1z": (-0.99, 0.99)}, 10, 1024),
    "starts late, ends early": ("IMRPhenomD", {"mass1": (20, 60), "mass2": (10, 20)}, 45, 90),
    "high spins": ("IMRPhenomXAS", {"mass1": (30, 200), "mass2": (3, 30), "spin1z": (0.9, 0.998)}, 15, 1024),
    "far past the last orbit": ("TaylorF2", {"mass1": (22, 30), "mass2": (1.2, 1.5), "spin1z": (0, 0.6)}, 25, 1024),
    "PyCBC's own inspiral": ("SPAtmplt", NEUTRON_STARS | {"inclination": (1, 2)}, 27, 1024),
    "inspiral with tides": ("TaylorF2", TIDES, 35, 2000),
    "tapered": ("IMRPhenomD_NRTidalv2", TIDES, 35, 2048),
    "tapered, v3": ("IMRPhenomXAS_NRTidalv3", TIDES, 35, 2048),
    "eccentric": (
        "TaylorF2Ecc",
        {"mass1": (3, 8), "mass2": (2, 3), "eccentricity": (0, 0.3), "f_ref": (20, 20)},
        22,
        512,
    ),
    "higher modes": ("IMRPhenomXHM", TURNED, 20, 512),
    "precessing": ("IMRPhenomXP", TILTED, 20, 512),
    "precessing, older": ("IMRPhenomPv2", TILTED, 20, 512),
    "both": ("IMRPhenomXPHM", TILTED, 20, 512),
    "untested, smooth": ("IMRPhenomNSBH", {"mass1": (5, 10), "mass2": (1.2, 1.6), "lambda2": (0, 2000)}, 30, 1024),
    "not the same at chosen frequencies": ("IMRPhenomXO4a", TILTED | {"mass1": (60, 90), "f_ref": (25, 25)}, 22, 128),
}


def written(path, kind, tolerance=1e-3, count=3):
    """Write random templates of a kind, as an export would."""
    name, ranges, start, end = KINDS[kind]
    rng = np.random.default_rng(1)
    binaries = Binaries.of(**{key: rng.uniform(*ends, count) for key, ends in ranges.items()})
    f_lower = start * rng.uniform(1, 1.05, count)
    columns = binaries.columns | {
        "f_lower": f_lower,
        "f_final": np.full(count, float(end)),
        "approximant": np.full(count, name, "S32"),
        "template_duration": durations(name, binaries, f_lower),
        "template_hash": np.arange(count) - 1,
    }
    model = SignalModel(NoiseCurve(*np.loadtxt(O4_PSD)[1:].T), name, 10, end)
    with compressing.compressing(model, lambda _: columns, [range(count)], tolerance, 1) as compressor:
        compressor.write(path, range(count), {})
    return compressor.tally


def check(found, tolerance):
    assert (found.mismatch <= tolerance).all()
    # The last 1e-6 is PyCBC's single precision, and its interpolation of IMRPhenomXPHM.
    np.testing.assert_allclose(found.stored, found.mismatch, rtol=0.04, atol=1e-6)
    np.testing.assert_allclose(found.norm, 1, atol=10 * tolerance)
    np.testing.assert_allclose(found.phase, 0, atol=max(0.02, tolerance))


def build(folder, config, *overrides):
    folder.mkdir(exist_ok=True)
    (folder / "config.toml").write_text(config)
    command = ["build", str(folder / "config.toml"), f"--out={folder / 'run'}", "--workers=1", "--no-validate"]
    assert main(command + [f"--set={override}" for override in ("bank.placement=centers", *overrides)]) == 0
    return folder / "run"


def columns_of(path):
    with h5py.File(path) as file:
        return {name: item[...] for name, item in file.items() if isinstance(item, h5py.Dataset)}


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def heavy(tmp_path_factory):
    return build(tmp_path_factory.mktemp("heavy"), HEAVY, "waveform.max_duration=0.6")


@pytest.fixture(scope="module")
def exported(heavy):
    export(heavy, heavy.parent / "compressed.hdf", tolerance=1e-3)
    return heavy.parent / "compressed.hdf"


@pytest.mark.parametrize("kind", KINDS)
def test_pycbc_decompresses_the_real_waveform(kind, tmp_path):
    written(tmp_path / "bank.hdf", kind)
    found = compared(tmp_path / "bank.hdf", segment=64, f_high=KINDS[kind][3] + 48)
    check(found, 1e-3)
    assert (found.in_white_noise < 2e-3).all()  # so another noise curve would change little


@pytest.mark.parametrize("tolerance", [1e-5, 0.1])
@pytest.mark.parametrize("kind", ["neutron stars", "ends in band", "precessing"])
def test_the_ends_of_the_range_of_tolerances(kind, tolerance, tmp_path):
    written(tmp_path / "bank.hdf", kind, tolerance, count=2)
    found = compared(tmp_path / "bank.hdf")
    check(found, tolerance)
    assert found.mismatch.max() > tolerance / 10  # no more points than it needs


def test_the_shortest_segment_that_is_named_leaves_no_hole(tmp_path):
    from pycbc.waveform import FilterBank

    period = int(written(tmp_path / "bank.hdf", "starts late, ends early").period)
    for segment, has_holes in ((period, False), (4 * period, False), (period / 2, True)):
        bank = FilterBank(str(tmp_path / "bank.hdf"), int(128 * segment) + 1, 1 / segment, np.complex64)
        assert any((np.diff(np.flatnonzero(bank[row].numpy())) > 1).any() for row in range(3)) == has_holes


def test_a_waveform_too_long_for_a_header(tmp_path, monkeypatch):
    monkeypatch.setattr(compressed, "_MOST_IN_A_HEADER", 5)
    written(tmp_path / "bank.hdf", "ends in band")
    check(compared(tmp_path / "bank.hdf", segment=64), 1e-3)


def test_a_whole_bank(heavy, exported):
    np.testing.assert_equal(columns_of(exported), bank := columns_of(heavy / "bank.hdf"))
    assert len(set(bank["f_lower"])) > 10
    check(compared(exported, range(0, len(bank["mass1"]), 5), segment=64, f_high=512), 1e-3)
    with h5py.File(exported) as file:
        groups = file["compressed_waveforms"]
        assert sorted(map(int, groups)) == sorted(bank["template_hash"])
        said = dict(groups[str(bank["template_hash"][0])].attrs)
    assert said.pop("compression_factor") > 1 and said.pop("mismatch") > 0
    assert said == {"interpolation": "inline_linear", "precision": "single", "tolerance": 1e-3}


def test_it_is_still_a_bank(heavy, exported, capsys):
    said = []
    for bank in (heavy, exported):
        assert main(["validate", str(bank), "-n", "20", "--json", "--workers=1"]) == 0
        said.append(capsys.readouterr())
    assert json.loads(said[0].out)["mean"] == json.loads(said[1].out)["mean"]
    assert "compressed_waveforms" not in said[1].err


def extended(folder, rows, *overrides):
    (folder / "old.csv").write_text("mass1,mass2,spin1z,spin2z,f_lower,f_final,approximant,inclination\n" + rows)
    region = "[region]\nmass1 = [40, 40]\nmass2 = [30, 30]\nbh_spin = [0, 0]\n[waveform]\nf_low = 20\nf_high = 512\n"
    return build(
        folder, region + '[bank]\nextend = "old.csv"\n', "bank.placement=optimized", "bank.sources=none", *overrides
    )


def test_kept_rows_have_their_own_model_and_band_and_are_dealt_by_chirp_mass(tmp_path):
    rows = "170,30,0,0.2,25,300,IMRPhenomXAS,0\n9,8,0.1,0,17,900,TaylorF2,0\n8,7,0,0,25,200,SPAtmplt,0\n"
    folder = extended(tmp_path, rows, "bank.keep_rows=true")
    paths = export(folder, tmp_path / "bank.hdf", parts=2, tolerance=1e-3).paths
    dealt = [columns_of(path)["approximant"].astype(str).tolist() for path in paths]
    assert dealt == [["SPAtmplt", "IMRPhenomD"], ["TaylorF2", "IMRPhenomXAS"]]
    for path in paths:
        check(compared(path, segment=64), 1e-3)


def test_a_kept_row_that_an_export_cannot_hold_is_refused(tmp_path, capsys):
    folder = extended(tmp_path, "60,30,0,0,20,512,SEOBNRv4,1\n")
    assert main(["export", str(folder), str(tmp_path / "bank.hdf"), "--compress"]) == 2
    assert '"SEOBNRv4", whose data files are missing' in capsys.readouterr().err
    assert main(["export", str(folder), str(tmp_path / "bank.h5"), "--for", "manifold"]) == 2
    assert "no column for inclination" in capsys.readouterr().err
    assert not list(tmp_path.glob("*bank*"))


def test_a_tolerance_out_of_reach_leaves_the_earlier_parts(heavy, tmp_path, monkeypatch):
    export(heavy, tmp_path / "bank.hdf", parts=3)
    before = files_in(tmp_path)
    monkeypatch.setattr(compression, "_ATTEMPTS", 2)
    with pytest.raises(RunError, match=r"IMRPhenomD at mass1 = .* cannot be compressed: more points leave"):
        export(heavy, tmp_path / "bank.hdf", parts=2, tolerance=1e-12)
    assert files_in(tmp_path) == before


def test_an_interrupt_while_an_object_is_freed_is_not_lost(heavy, tmp_path, monkeypatch):
    class Interrupting:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(compressed.WaveformWriter, "add", lambda *_: Interrupting())
    assert main(["export", str(heavy), str(tmp_path / "bank.hdf"), "--compress", "--parts=2", "--workers=1"]) == 130
    assert not files_in(tmp_path)


def test_a_full_disk(heavy, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    result = treebank("export", heavy, tmp_path / "bank.hdf", "--compress", "--workers=1", expect=1, preexec_fn=limit)
    assert "cannot write" in result.stderr
    assert not files_in(tmp_path)


def test_parts_in_many_blocks_are_the_same_on_two_workers(heavy, tmp_path, monkeypatch):
    monkeypatch.setattr(compressing, "_BLOCK", 8)
    monkeypatch.setattr(compressing, "_READ_AT_ONCE", 16)
    one, two = (export(heavy, tmp_path / f"{n}.hdf", parts=2, tolerance=1e-3, workers=n).paths for n in (1, 2))
    assert [path.read_bytes() for path in one] == [path.read_bytes() for path in two]
    for number, path in enumerate(two):
        rows = {name: column[number::2] for name, column in columns_of(heavy / "bank.hdf").items()}
        np.testing.assert_equal(columns_of(path), rows)
        check(compared(path, [0, len(rows["mass1"]) - 1], segment=64, f_high=512), 1e-3)


@pytest.mark.parametrize("half", [[], ["--half", "right"]])
def test_parts_hold_each_row_once_at_even_cost(half, bbh_centers, tmp_path, capsys):
    assert main(["export", str(bbh_centers), str(tmp_path / "whole.hdf"), *half]) == 0
    assert main(["export", str(bbh_centers), str(tmp_path / "bank.hdf"), "--parts", "7", *half]) == 0
    assert f"{tmp_path}/bank-0.hdf to {tmp_path}/bank-6.hdf" in capsys.readouterr().out
    whole, parts = columns_of(tmp_path / "whole.hdf"), [columns_of(tmp_path / f"bank-{n}.hdf") for n in range(7)]
    order = np.argsort(np.concatenate([part["template_id"] for part in parts]))
    np.testing.assert_equal({name: np.concatenate([part[name] for part in parts])[order] for name in whole}, whole)
    assert np.ptp([len(part["mass1"]) for part in parts]) <= 1
    seconds = [part["template_duration"].sum() for part in parts]
    assert np.ptp(seconds) < 0.02 * np.mean(seconds)


def test_earlier_parts_go_and_other_files_stay(heavy, tmp_path, capsys):
    export(heavy, tmp_path / "bank.hdf", parts=4)
    shutil.copy(tmp_path / "bank-1.hdf", tmp_path / "bank-2025.hdf")
    (tmp_path / "bank-9.hdf").write_text("mine")
    export(heavy, tmp_path / "bank.hdf", parts=2)
    assert sorted(files_in(tmp_path)) == ["bank-0.hdf", "bank-1.hdf", "bank-2025.hdf", "bank-9.hdf"]
    said = capsys.readouterr().err
    assert "removed bank-2.hdf, bank-3.hdf" in said and "does not include bank-2025.hdf, bank-9.hdf" in said
    export(heavy, tmp_path / "bank.hdf")
    assert "does not include bank-0.hdf, bank-1.hdf;" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bank.xml --compress", "--compress is for PyCBC's HDF5 bank"),
        ("bank.csv --parts 2", "--parts is for PyCBC's HDF5 bank"),
        ("bank.hdf --tolerance 0.01", "only --compress uses"),
        ("bank.hdf --workers 2", "only --compress uses"),
        ("bank.hdf --compress --tolerance 0", "--tolerance is 0; give a mismatch"),
        ("bank.hdf --compress --tolerance nan", "--tolerance is nan"),
        ("bank.hdf --compress --tolerance 0.999", "--tolerance is 0.999"),
        ("bank.hdf --parts 0", "--parts"),
        ("bank.hdf --parts 5000", "give no more parts than that"),
        ("mine.hdf --parts 2", "mine-1.hdf exists, and is not an earlier output"),
    ],
)
def test_bad_options(arguments, message, heavy, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine-1.hdf").write_text("mine")
    assert main(["export", str(heavy), *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert files_in(tmp_path) == {"mine-1.hdf": b"mine"}
