"""Conditions are parsed and never run, mean what Python would mean, and cut a region where they say."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from geometry import by_rejection, regions
from treebank.config.design import hits
from treebank_core.space.binaries import Binaries
from treebank_core.space.conditions import Condition, ConditionError
from treebank_core.space.region import Region
from treebank_core.space.signals import on_boundary, uniform_in_log_mass
from treebank_core.space.zones import GivenZone, divide

RANGES = {"mass1": (20, 90), "total_mass": (40, 150), "mass_ratio": (1, 4), "chi_eff": (-1, 1), "spin2z": (-1, 1)}


@st.composite
def comparisons(draw):
    name = draw(st.sampled_from(sorted(RANGES)))
    number = round(draw(st.floats(*RANGES[name])), 2) + 0.003
    sign = draw(st.sampled_from(["<", "<=", ">", ">="]))
    forms = ["{x} {s} {n}", "{n} {s} {x}", "2 * {x} - {n} {s} {n}", "abs({x}) {s} max({n}, -1)", "-9 < {x} {s} {n}"]
    return draw(st.sampled_from(forms)).format(x=name, s=sign, n=number)


CONDITIONS = st.recursive(
    comparisons(),
    lambda inner: (
        st.builds("not ({})".format, inner)
        | st.builds("({}) {} ({})".format, inner, st.sampled_from(["and", "or"]), inner)
    ),
    max_leaves=4,
)


def by_python(text, binaries):
    rows = zip(*(getattr(binaries, name).tolist() for name in RANGES), strict=True)
    code = compile(text, "<condition>", "eval")
    return np.array([eval(code, dict(zip(RANGES, row, strict=True))) for row in rows], bool)


@settings(max_examples=150)
@given(regions(), CONDITIONS)
def test_a_cut_region_holds_what_python_says(region, text):
    binaries = by_rejection(region, 400, np.random.default_rng(0))
    assert np.array_equal(region.cut_by([Condition.parse(text)]).contains(binaries), by_python(text, binaries))


@settings(max_examples=30)
@given(regions(), CONDITIONS)
def test_signals_pass_the_cuts_and_are_distributed_as_by_rejection(region, text):
    cut, rng = region.cut_by([Condition.parse(text)]), np.random.default_rng(1)
    expected = by_rejection(region, 8000, rng)
    expected = expected[by_python(text, expected)]
    assume(len(expected) > 500 and hits(cut))
    drawn = uniform_in_log_mass(cut, 2000, rng)
    assert by_python(text, Binaries.join(drawn, on_boundary(cut, 300, rng))).all()
    for name in RANGES:
        assert ks_2samp(getattr(drawn, name).round(9), getattr(expected, name).round(9), method="asymp").pvalue > 1e-5


@settings(max_examples=60)
@given(regions(), st.lists(st.tuples(CONDITIONS, st.sampled_from([0.9, 0.98, 0.99])), min_size=1, max_size=3))
def test_each_signal_is_in_one_zone_with_the_highest_match_that_it_meets(region, zones):
    binaries = by_rejection(region, 300, np.random.default_rng(2))
    met = np.max([by_python(where, binaries) * match for where, match in zones], axis=0)
    zones = [GivenZone(*zone) for zone in zones]
    found = np.array([zone.region.contains(binaries) * zone.minimal_match for zone in divide(region, 0.97, zones)])
    assert (np.count_nonzero(found, axis=0) == 1).all()
    assert np.array_equal(found.sum(axis=0), np.where(met > 0, met, 0.97))


def test_boundary_signals_reach_the_edge_of_a_cut():
    region = replace(Region((20, 60), (10, 20), bh_spin=(-1, 1)), cuts=(Condition.parse("abs(chi_eff) < 0.3"),))
    chi = np.abs(on_boundary(region, 500, np.random.default_rng(3)).chi_eff)
    assert chi.max() < 0.3 and np.mean(chi > 0.29) > 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("total_mas < 45", "did you mean total_mass"),
        ("mchirp < 4", "did you mean chirp_mass"),
        ("sqr(mass1) < 4", "did you mean sqrt"),
        ("__import__('os').system('true') == 0", "not allowed"),
        ("mass1.real > 0", "not allowed"),
        ("[mass1 for mass1 in ()] == 1", "not allowed"),
        ("mass1 > 0,5", "decimal points"),
        ("(mass1 > 3) & (mass2 > 1)", "and, or, not"),
        ("mass1 = 3", "cannot be read"),
        ("mass1 > 3 # and mass2 > 1", "no comment"),
        ("", "cannot be read"),
        ("mass1", "where a comparison belongs"),
        ("(mass1 > 3) + 1 > 1", "where a number belongs"),
        ("min(mass1) > 3", "two numbers"),
        ("(" * 60 + "mass1" + ")" * 60 + " > 1", "limit of 50"),
        ("-" * 900 + "mass1 > 1", "limit of 50"),
        ("mass1 > 1 and " * 80 + "mass1 > 1", "limit of 1,000"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_not_a_condition_is_refused_with_its_cause(text, message):
    with pytest.raises(ConditionError, match=message):
        Condition.parse(text)


def test_a_condition_as_people_type_it():
    region, binaries = Region((1, 9), (1, 9)), Binaries.of([2, 4, 8], 2)
    for text in ("MASS1^2 \u2264 17 AND NOT Mass_Ratio < 1.5", "  2 < mass1\n <= 4", "9**9**9 > mass1 == 4"):
        assert region.cut_by([Condition.parse(text)]).contains(binaries).tolist() == [False, True, False]


def test_a_thin_cut_repeats_no_signal(monkeypatch):
    monkeypatch.setattr("treebank_core.space.signals._MOST_TRIES", 10_000)
    region = Region((10, 20), (5, 8)).cut_by([Condition.parse("abs(mass1 - 15) < 0.01")])
    assert len(np.unique(uniform_in_log_mass(region, 300, np.random.default_rng(0)).mass1)) == 300
