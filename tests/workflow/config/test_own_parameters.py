"""`[region.parameters]`, `[waveform.parameters]` and the models of PyCBC: what is refused, and why."""

import os

import pytest

from conftest import treebank
from treebank.config.packages import require_packages
from treebank.config.problem import load_problem
from treebank.errors import InputError, RunError

MASSES = {"mass1": [30, 32], "mass2": [20, 21], "bh_spin": [0.1, 0.2]}


def config(approximant="IMRPhenomD", ranged=None, fixed=None, **region):
    waveform = {"approximant": approximant, "f_low": 20, "f_high": 256, "parameters": fixed or {}}
    return {"region": MASSES | {"parameters": ranged or {}} | region, "waveform": waveform}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (config(ranged={"dchi_2": [0, 1]}), r"parameters.dchi_2 is \[0.0, 1.0\], which changes nothing.*has dchi2"),
        (config("IMRPhenomXAS", {"dalpha2": [0, 1]}), "dalpha2 .* changes nothing in the shape of IMRPhenomXAS"),
        (config("slowed", {"slowing": [0, 0.1]}), "slowing .* changes nothing.*letter case"),
        (config("slowed", {"slowing": [0.1, 0.1]}), "slowing .* changes nothing"),
        (config("slowed", fixed={"kim": "IMRPhenomXAS"}), 'waveform.parameters.kim is "IMRPhenomXAS", which changes'),
        (config("fragile", {"loudness": [1, 2]}), "loudness .* changes nothing in the shape"),
        (config("slowed", lambda1=[0, 0], eccentricity=[0, 0.1]), "region.eccentricity .* changes nothing"),
        (config("slowed", inclination=[0, 3]), "region.inclination .* changes nothing"),
        (config(ranged={"spin2x": [0, 0.5]}), "region.parameters.spin2x .* would ignore.*IMRPhenomXP"),
        (config("IMRPhenomXP", {"spin2x": [0, 0.9], "spin2y": [0, 0.9]}), "whole spin reaches 1.29"),
        (config("SPAtmplt", {"dchi2": [0, 1]}), 'give "TaylorF2"'),
        (config(ranged={"lambda1": [0, 9]}), "has a key of its own; give region.lambda1"),
        (config(fixed={"F_lower": 9}), "has a key of its own; give waveform.f_low"),
        (config(ranged={"template_hash": [0, 9]}), "a column that treebank writes itself"),
        (config(ranged={"fitting_factor": [0, 9]}), "a column that treebank writes itself"),
        (config(fixed={"distance": 9}), "PyCBC's filter sets distance itself"),
        (config(ranged={"a/b": [0, 1]}), "letters, digits and underscores"),
        (config(ranged={f"dchi{n}": [0, 1] for n in range(7)}), "7 names, past the limit of 6"),
        (config(ranged={"dchi2": 1}), r"dchi2 is 1; give a range"),
        (config(ranged={"dchi2": [1, 0]}), "the lower end must come first"),
        (config(ranged={"dchi2": [0, float("nan")]}), "two finite numbers"),
        (config(ranged={"knob": [0, 1], "KNOB": [0, 1]}), "given twice"),
        (config(ranged={"phase_order": [4, 7]}), "cannot vary smoothly"),
        (config(fixed={"phase_order": 4.5}), "give a whole number"),
        (config(fixed={"dchi2": "much"}), "give a finite number"),
        (config(fixed={"knob": [0, 1]}), r"or a range in \[region.parameters\]"),
        (config(fixed={"knob": "two\nlines"}), "on one line"),
        (config(ranged={"dchi2": [0, 1]}, fixed={"dchi2": 1}), "in both"),
        (config(dchi2=[0, 1]), r"put it under \[region.parameters\]"),
        (config(ranged={"dchi2": [0, 1]}, cuts=["dchi3 > 0"]), "did you mean dchi2"),
        (
            config("fragile", {"knob": [0, 1]}),
            r"ValueError: the knob is too far round.*which have knob from 0.7\d* to 1",
        ),
        (config("fragile", {"knob": [0, 1]}, {"fails_by": "nan"}), r"not finite.*which have knob from 0.7\d* to 1"),
        (config("fragile", {"knob": [0, 1]}, {"fails_by": "crashing"}), r"crashed \(Killed\) at .*knob = 1"),
        (config("ppe", {"ppebeta1": [0, 0.1]}), "base_gr_approximant.*fails for all"),
        (config("fragile", fixed={"base": "TaylorF2"}), "FilterBank cannot make from a row.*rename"),
        (config("moody"), "FilterBank makes another waveform"),
        (config("IMRPhenomT"), "in the time domain.*search.sample_rate"),
        (config("slowd"), 'neither LALSimulation nor PyCBC has; did you mean "slowed"'),
        (config(ranged={"dchi2": [0, 1]}) | {"bank": {"placement": "centers"}}, "spreads templates over mass and spin"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_is_refused_with_its_cause(given, words):
    with pytest.raises(InputError, match=words):
        load_problem(given)


@pytest.mark.parametrize("fixed", [{"kin": "IMRPhenomD"}, {"Slowing": 0.0}, {"dchi2": 0}, {"phase_order": -1}])
def test_a_fixed_value_may_be_the_models_default(fixed):
    assert load_problem(config("slowed", fixed={"kin": "TaylorF2"} | fixed))[0].own.fixed.items() >= fixed.items()


def test_names_keep_their_letter_case_but_cuts_and_known_names_take_any():
    given = config("slowed", {"Slowing": [0, 0.1], "DCHI2": [0, 0.1]}, cuts=["slowing < 0.3"])
    problem, _ = load_problem(given, ["region.parameters.Slowing=[0, 0.5]", "waveform.parameters.kin=IMRPhenomXAS"])
    assert problem.region.further["Slowing"] == pytest.approx((0, 0.3)) and "dchi2" in problem.region.further
    assert problem.own.fixed == {"kin": "IMRPhenomXAS"}


def test_a_model_that_runs_past_its_end_gets_a_warning(capsys):
    given = config("IMRPhenomT") | {"search": {"sample_rate": 2048}}
    load_problem(given, ["waveform.f_high=100"])
    assert "IMRPhenomT does not stop at f_final" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "expect"),
    [
        ('[waveform]\napproximant = "ppe"', 2),
        ('[waveform]\napproximant = "IMRPhenomT"\n[search]\nsample_rate = 2048', 2),
        ("[region.parameters]\ndchi2 = [0, 0.1]", 0),
    ],
)
def test_pycbc_is_needed_only_for_its_own_models(tmp_path, keys, expect):
    (tmp_path / "pycbc.py").write_text("raise ModuleNotFoundError('No module named pycbc', name='pycbc')")
    (tmp_path / "my.toml").write_text(f"[region]\nmass1 = [40, 41]\nmass2 = [30, 31]\n{keys}\n")
    without = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])}
    said = treebank("build", tmp_path / "my.toml", "--dry-run", expect=expect, env=without).stderr
    assert ('pip install ".[pycbc]"' in said) == bool(expect)


def test_another_version_of_a_plugin_is_named():
    packages = load_problem(config("slowed"))[0].packages
    assert packages["odd-models"] == "1.2"
    require_packages(packages, "jobs have", "the login node")
    with pytest.raises(RunError, match=r"jobs have odd-models 1\.2 and the login node has 1\.3"):
        require_packages(packages | {"odd-models": "1.3"}, "jobs have", "the login node")
