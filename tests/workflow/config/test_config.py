"""Bad input is refused at once with its key, its value and a fix; input as people save it is not."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conftest import CONFIGS, ROOT
from treebank.cli import main
from treebank.config.keys import Config, load_config
from treebank.config.problem import load_problem
from treebank.errors import InputError

BBH = CONFIGS / "bbh.toml"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("bank.minimal_match=97", ["bank.minimal_match", "97", "0.97"]),
        ("bank.minimalmatch=0.9", ["bank.minimalmatch", "bank.minimal_match?"]),
        ("region.mass_1=[1,2]", ["region.mass_1", "region.mass1?"]),
        ("waveform.flow=20", ["waveform.flow", "waveform.f_low?"]),
        ("bank.f_low=20", ["bank.f_low", "waveform.f_low?"]),
        ("wavefrom.f_low=20", ["wavefrom", "waveform?"]),
        ("region.bh_spin=[-0.5,1.2]", ["region.bh_spin", "1.2", "-1 to 1"]),
        ("region.mass1=[100,10]", ["region.mass1", "[100, 10]", "lower end"]),
        ("region.mass1=10", ["region.mass1", "[least, most]"]),
        ("region.mass1=[10,nan]", ["region.mass1", "NaN"]),
        ("region.total_mass=[nan,50]", ["region.total_mass", "NaN"]),
        ("region.mass1=[2,5]", ["region.mass1", "leaves nothing", "swap"]),
        ("region.total_mass=[1,5]", ["region.total_mass", "leaves nothing", "20 to 200"]),
        ("region.chirp_mass=[500,inf]", ["region.chirp_mass", "leaves nothing"]),
        ("region.mass_ratio=[0.1,1]", ["region.mass_ratio", "leaves nothing"]),
        ("region.mass_ratio=[2,2]", ["region.mass_ratio", "zero width"]),
        ("region.spin1=[0.6,0.9]", ["region.spin1", "region.bh_spin"]),
        ("region.mass1=[10,150] region.mass2=[0.01,10] region.mass_ratio=[1,inf]", ["mass ratio of 15000", "10,000"]),
        ("waveform.f_high=8", ["waveform.f_high", "8", "f_low"]),
        ("waveform.f_low=true", ["waveform.f_low", "true"]),
        ("waveform.max_duration=1e-6", ["waveform.max_duration", "1e-06", "raise"]),
        ("waveform.approximant=IMRPhenomXSA", ["waveform.approximant", "IMRPhenomXSA", "IMRPhenomXAS"]),
        ("waveform.approximant=SEOBNRv4_ROM", ["waveform.approximant", "SEOBNRv4ROM_v3.0.hdf5", "LAL_DATA_PATH"]),
        ("waveform.approximant=SEOBNRv4", ["waveform.approximant", "SEOBNRv4", "IMRPhenomD"]),
        ("waveform.f_low=5", ["noise.model", "10 to 2048", "waveform.f_low"]),
        ("waveform.f_high=4096", ["noise.model", "10 to 2048", "waveform.f_high"]),
        ("noise.model=aLIGO175MpcT1800545 waveform.f_low=5", ["aLIGO175MpcT1800545", "from 9"]),
        ("noise.model=", ["noise.model"]),
        ("noise.model=aLIGOZeroDetHigh", ["noise.model", "aLIGOZeroDetHighPower"]),
        ("noise.file=absent.txt", ["absent.txt", "No such file"]),
        ("noise.kind=asd", ["noise.kind", "noise.file"]),
        ("bank.max_templates=100", ["bank.max_templates", "100", "narrow"]),
        ("bank.placement=centers tree.max_cell_volume=1e-12", ["bank.max_templates", "50,000,000"]),
        ("bank.placement=centres", ["bank.placement", "centres", '"centers"']),
        ("bank.effort=0", ["bank.effort", "0", "1 to 100"]),
        ("bank.effort=1000", ["bank.effort", "1000", "1 to 100"]),
        ("bank.seed=-1", ["bank.seed", "-1"]),
        ("tree.split_depth=40", ["tree.split_depth", "40", "16"]),
        ("tree.min_cell_volume=1e-3 tree.max_cell_volume=1e-3", ["tree.max_cell_volume", "twice"]),
        ("minimal_match", ["section.key=value"]),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, capfd, overrides, words):
    options = [word for override in overrides.split() for word in ("--set", override)]
    assert main(["build", str(BBH), "--out", str(tmp_path / "run"), *options]) == 2
    printed = capfd.readouterr()
    assert not printed.out
    for word in words:
        assert word in printed.err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "region is missing"),
        ("[region]\nmass1 = [1, 2]", "region.mass2 is missing"),
        ("mass1 = [1, 2]\nmass2 = [1, 2]", "did you mean region.mass1"),
        ("[region]\nmass1 = [1, 2]\nmass2 = 1,5", "line 3"),
        ("My bank\n[region]", "My bank"),
        ('[region]\nmass1 = [1, 2]\nmass2 = [1, 2]\n[noise]\nmodel = "O4"\nfile = "a"', "keep one"),
        ("[region]\nmass1 = [1, 2]\nMass1 = [1, 3]", "twice"),
        ("#" * (2**20 + 1), "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused(tmp_path, text, message):
    (tmp_path / "bank.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "bank.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_configs_as_people_save_them(tmp_path, encoding, line_end):
    text = "# r\u00e9gion\n\n" + BBH.read_text().upper()
    (tmp_path / "bank.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_problem(tmp_path / "bank.toml")[0].config == load_problem(BBH)[0].config


KEYS = sorted(set(load_config(BBH).flat()) - {"zone"})
ATOMS = st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=5)


@settings(max_examples=500)
@given(st.sampled_from(KEYS), ATOMS | st.lists(ATOMS, max_size=3))
def test_any_value_is_taken_whole_or_refused_by_name(key, value):
    try:
        config = load_config(BBH, [f"{key}={json.dumps(value)}"])
    except InputError as error:
        assert key in str(error)
    else:
        assert Config.model_validate_json(config.model_dump_json()) == config


def test_defaults_are_as_documented():
    config = load_config({"region": {"mass1": [1, 2], "mass2": [1, 2], "bh_spin": [0, 0.5]}}).flat()
    assert config["region.ns_spin"] == [0, 0.5]
    assert [config[f"waveform.{key}"] for key in ("approximant", "f_low", "f_high")] == ["IMRPhenomD", 15, 1024]
    assert [config[f"bank.{key}"] for key in ("minimal_match", "placement", "coverage")] == [0.97, "optimized", 0.995]
    assert (config["noise.model"], config["tree.metric"], config["tree.templates_per_cell"]) == ("O4", "fisher", 0.6)


def test_a_noise_file_is_found_beside_its_config(tmp_path):
    frequency, psd = np.loadtxt(ROOT / "workflow/treebank/data/o4_psd.txt").T
    np.savetxt(tmp_path / "asd.txt", np.column_stack([frequency, np.sqrt(psd)]))
    (tmp_path / "bank.toml").write_text(BBH.read_text().replace('model = "O4"', 'file = "asd.txt"'))
    assert load_problem(tmp_path / "bank.toml")[0].noise_checksum == load_problem(BBH)[0].noise_checksum


@pytest.mark.parametrize("name", ["aLIGOZeroDetHighPower", "aLIGODesignSensitivityT1800044"])
def test_named_curves_are_pycbcs(name):
    from pycbc.psd import from_string

    expected = from_string(name, 4097, 0.25, 10.0)
    noise = load_problem(BBH, [f"noise.model={name.lower()}"])[0].noise
    assert noise.at(np.arange(11, 512.0)) == pytest.approx(expected.numpy()[44:2048:4], rel=1e-3, abs=0)


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_config_has_a_dry_run(tmp_path, capfd, path):
    out = ["--out", str(tmp_path / "run")] * (path.stem == "bbh")
    plugin = ["--set", "waveform.approximant=lensed"] * (path.stem == "lensed")  # as `tests/plugins` names it
    assert main(["build", str(path), *out, *plugin, "--dry-run"]) == 0
    assert [line.split()[0] for line in capfd.readouterr().out.splitlines()] == [
        "templates",
        "tasks",
        "time",
        "memory",
        "disk",
    ]
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["region.bh_spin=[0,0]", "region.spin1=[-0.9,0.9]"], "region.spin1 only narrows"),
        (["region.spin2=[-0.9,0.2]"], "spins of -0.5 to 0.2"),
        (["region.mass1=[10,25]", "region.mass2=[20,50]"], "is mass1 20 to 25 with mass2 20 to 25"),
        (["tree.max_cell_volume=1e-4"], "an optimized bank ignores it"),
        (["waveform.approximant=TaylorF2"], "21.99 Hz for the heaviest"),  # 4,397 Hz over the total mass
    ],
)
def test_surprising_settings_get_a_warning(capfd, overrides, warning):
    load_problem(BBH, ["region.spin1=[0,0.2]"])
    assert not capfd.readouterr().err
    load_problem(BBH, overrides)
    assert warning in capfd.readouterr().err


def test_a_curve_may_end_on_the_band_to_within_rounding(tmp_path):
    frequency = np.geomspace(10 * (1 + 1e-15), 512 * (1 - 1e-15), 100)
    np.savetxt(tmp_path / "psd.txt", np.column_stack([frequency, np.full(100, 1e-46)]))
    assert load_problem(BBH, [f"noise.file={tmp_path / 'psd.txt'}"])[0].noise.frequency[[0, -1]].tolist() == [10, 512]


def test_a_model_on_the_command_line_replaces_a_file():
    table = {"region": {"mass1": [1, 2], "mass2": [1, 2]}, "noise": {"file": "psds.xml", "instrument": "L1"}}
    assert load_config(table, ["noise.model=O4"]).noise.file is None
