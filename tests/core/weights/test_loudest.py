"""The probability of being the loudest template, against a real search in simulated noise."""

import numpy as np
import pytest
from scipy import stats

from dense import O4
from filtering import Search
from treebank_core.space.binaries import Binaries
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel
from treebank_core.weights.loudest import loudest_chances
from treebank_core.weights.populations import SourceList
from treebank_core.weights.snr_spline import SnrSpline

TILTED = {"spin1x": (0, 0.6), "spin1y": (-0.3, 0.3), "inclination": (0, 1.5)}


def binaries(count, rng, width, further):
    ranges = {"mass1": (30 - width, 30 + width), "mass2": (14, 16), "spin1z": (-0.1, 0.1)} | further
    return Binaries.of(**{name: rng.uniform(*ends, count) for name, ends in ranges.items()})


@pytest.mark.parametrize(("approximant", "further"), [("IMRPhenomD", {}), ("IMRPhenomXP", TILTED)])
def test_a_search_reports_each_template_as_often_as_predicted(approximant, further):
    model, rng = SignalModel(O4, approximant, 20, 256), np.random.default_rng(0)
    templates, sources = model.completed(binaries(24, rng, 4, further)), model.completed(binaries(60, rng, 1, further))
    listed = SourceList(None, sources[np.arange(1800) % 60], np.ones(1800))
    chances = loudest_chances(model, Templates.of(model, templates), listed, np.array([7.0, 40.0]))
    search = Search(model, templates, delta_f=1)
    signals = np.array([search.whitened(row) for row in sources.rows()])

    def chance(found, predicted):
        group = np.where(predicted > 0.005, np.arange(len(predicted)), predicted.argmax())
        counts, expected = np.bincount(group[found], minlength=24), np.bincount(group, predicted * len(found), 24)
        return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue

    for snr, own, other in zip(chances.snr, chances.probability, chances.probability[::-1], strict=True):
        found = search.loudest(np.repeat(signals, 15, axis=0), snr, rng)
        assert chance(found, own) > 1e-3 and chance(found, other) < 1e-3


@pytest.mark.parametrize("templates", [1, 2, 500])
def test_the_splines_add_up_to_one_and_never_pass_it(templates):
    snr, everywhere = np.array([4.0, 6, 8, 11, 15, 25, 50, 100]), np.linspace(0, 120, 2001)
    mismatch = np.append(0, np.random.default_rng(0).uniform(0, 0.1, templates - 1))
    weights = np.exp(-np.outer(snr**2, mismatch)) + 1e-9
    spline = SnrSpline.through(snr, weights)
    assert spline.at(everywhere).max() <= 1
    assert spline.at(everywhere).sum(axis=1) == pytest.approx(1, abs=2e-4)
    assert spline.at(snr) == pytest.approx(weights / weights.sum(axis=1, keepdims=True), rel=2e-4)
