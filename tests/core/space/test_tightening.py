"""Ranges that hug the cuts hold the same binaries, and a tile in them is the same tile."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from conftest import CONFIGS
from treebank.config.problem import load_problem
from treebank_core.matching.polynomials import Patch, Polynomials, design_for
from treebank_core.placement.edges import Edges
from treebank_core.space.chart import Chart
from treebank_core.space.conditions import Condition
from treebank_core.space.intervals import may_hold
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.tightening import tightened

STARS = Region((0.5, 2), (0.2, 1), further={"lambda1": (0, 1e5), "lambda2": (0, 1e5)})
NUMBERS = st.recursive(
    st.sampled_from(["mass1", "lambda1", "chi_eff", "0", "2", "-1", "0.5", "-3"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "sqrt", "exp", "log", "-"]), inner)
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=5,
)
TESTS = st.recursive(
    st.builds("{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), NUMBERS),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=400)
@given(TESTS)
def test_no_box_is_ruled_out_that_holds_a_point_which_passes(text):
    rng, condition = np.random.default_rng(0), Condition.parse(text)
    ends = {name: np.sort(rng.integers(-6, 7, (2, 200)) / 2, axis=0) for name in ("mass1", "lambda1")}
    points = {name: low + (high - low) * rng.integers(5, size=(30, 200)) / 4 for name, (low, high) in ends.items()}
    passes = np.broadcast_to(condition.holds((points | {"chi_eff": rng.normal(size=(30, 200))}).get), (30, 200))
    assert (may_hold(condition, {name: tuple(each) for name, each in ends.items()}) | ~passes.any(axis=0)).all()


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        ("lambda1 <= 1000 / mass1**2", 0, 4000),
        ("500 * mass1 < lambda1 < 100 * exp(mass1) + 1000", 250, 100 * np.exp(2) + 1000),
        ("lambda1 < 300 * total_mass or lambda1 < 200", 0, 900),
        ("lambda1 < 1000 * mass1 or chi_eff < 5", 0, 1e5),
    ],
)
def test_a_range_is_narrowed_to_about_what_a_cut_leaves(text, least, most):
    low, high = tightened(STARS.cut_by([Condition.parse(text)])).further["lambda1"]
    assert 0.9 * least <= low <= least and most <= high <= 1.1 * most


def test_a_thin_slice_of_the_sub_solar_design_is_valid_and_keeps_its_binaries():
    config = tomllib.loads((CONFIGS / "searches/o4a-sub-solar.toml").read_text())
    problem, _ = load_problem(config, ["region.chirp_mass=[0.8, 0.803]"])
    assert problem.region.further["lambda1"][1] == pytest.approx(10_000, rel=1e-3)
    given, rng = problem.region_as_given, np.random.default_rng(0)
    drawn = uniform_in_log_mass(replace(given, further={**given.further, "lambda1": (0, 12_000)}), 3000, rng)
    assert (
        problem.region.contains(drawn).all()
        and drawn.column("lambda2").max() > 0.6 * problem.region.further["lambda2"][1]
    )


def test_edges_lie_at_the_same_binaries_in_narrower_ranges():
    wide, rng = Chart(STARS), np.random.default_rng(0)
    free = wide.pieces[0].free
    design = design_for(tuple(wide.costs), tuple(free))
    patch = Patch.through(lambda cube: cube @ np.arange(1.0, 7)[:, None], design, np.zeros(6), free.astype(float))
    edges = Edges(wide, Polynomials.of([[patch]]), (1, 2), np.tile([[-np.inf], [np.inf]], 6))
    part = replace(STARS, chirp_mass=(0.6, 0.7), further={"lambda1": (1e3, 4e4), "lambda2": (0, 1e5)})
    binaries, narrow = on_boundary(part, 50, rng), Chart(part)
    theirs = edges.position(wide.points(binaries))
    np.testing.assert_allclose(edges.narrowed(narrow).position(narrow.points(binaries)), theirs, atol=1e-4)
