"""The stated confidence holds over every look and repair, by simulating them on banks whose miss rate is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from dense import O4
from treebank_core.matching.recovered_snr import Recovered
from treebank_core.measuring import confidence
from treebank_core.measuring.promise import BOUNDARY, LOG_MASS, Promise
from treebank_core.measuring.sample import Sample
from treebank_core.placement import repair
from treebank_core.placement.tiles import Tile
from treebank_core.space.binaries import Binaries
from treebank_core.space.region import Region
from treebank_core.waves.templates import Templates
from treebank_core.waves.waveform import SignalModel

PROMISE = Promise(0.97, 0.95)
TILE = Tile(Region((10, 20), (10, 20)), SignalModel(O4), None, PROMISE.minimal_match, PROMISE.coverage, 100.0)
BANK, NO_SIGNALS = Templates.of(TILE.model, Binaries.of(15, 15)), Binaries.join()


@pytest.fixture
def missing(monkeypatch):
    """Replace the matches with a known rate of misses in log mass, a tenth of them deep, which no repair changes."""
    rng, repairs = np.random.default_rng(0), []

    def with_rate(rate):
        def score(_, signals, population):
            chance = rng.random(len(signals)) / (rate * (population == LOG_MASS) + 1e-300)
            found = np.select([chance < 0.1, chance < 1], [0.9, 0.96], 0.99)
            return Sample(
                signals,
                population,
                replace(Recovered.blank(len(found)), fitting_factor=found),
                np.zeros(len(signals), bool),
            )

        def mended(_model, _bank, sample, rows, _promise):
            sample.recovery.fitting_factor[rows] = 0.99
            return sample

        monkeypatch.setattr(repair._Bank, "score", score)
        monkeypatch.setattr(repair._Bank, "fill_holes", lambda *_: None)
        monkeypatch.setattr(repair._Bank, "cover_anew", lambda *_: repairs.append(1))
        monkeypatch.setattr(repair, "score_again", mended)
        monkeypatch.setattr(repair, "BOUNDARY_SIGNALS", 5)
        monkeypatch.setattr(Tile, "draw", lambda _, __, count, ___: Binaries.of(np.full(count, 15.0), 15))
        return rng, repairs

    return with_rate


def whole_zone_passes(rng):
    measured = repair.measure_whole_zone(TILE, BANK, NO_SIGNALS, rng).measured
    return measured.sample.keeps(PROMISE, measured.risks)


def zone_of_three_tiles_passes(rng):
    population = np.repeat([0, 1, BOUNDARY], [567, 567, 20])
    signals = TILE.draw(0, len(population), rng)
    parts = [repair.measure_part_of_zone(TILE, BANK, signals, population, NO_SIGNALS, rng).measured for _ in range(3)]
    return Sample.join(*(part.sample for part in parts)).keeps(PROMISE, parts[0].risks)


def test_the_looks_share_five_percent():
    risks = [look.risk for look in confidence.FIRST_LOOKS + confidence.MOST_REPAIRS * confidence.LOOKS_AFTER_A_REPAIR]
    assert sum(risks) == pytest.approx(0.05) and confidence.ONLY_LOOK.risk == pytest.approx(0.05)


@pytest.mark.parametrize(("passes", "builds"), [(whole_zone_passes, 500), (zone_of_three_tiles_passes, 300)])
def test_a_borderline_bank_passes_at_most_one_time_in_twenty(missing, passes, builds):
    rng, repairs = missing(PROMISE.miss_rate)
    passed = sum(passes(rng) for _ in range(builds))
    assert 0 < passed <= binom.ppf(0.9, builds, 0.05) and repairs


@pytest.mark.parametrize("passes", [whole_zone_passes, zone_of_three_tiles_passes])
def test_a_bank_with_the_usual_margin_passes_without_more_templates(missing, passes):
    rng, repairs = missing(PROMISE.miss_rate / 2)
    assert all(passes(rng) for _ in range(60)) and not repairs


@pytest.mark.parametrize(("misses", "signals", "risk"), [(0, 100, 0.05), (25, 10_000, 0.01), (900, 1000, 0.00125)])
def test_the_bound_is_clopper_pearsons(misses, signals, risk):
    bound = confidence.coverage_bound(misses, signals, risk)
    assert binom.cdf(misses, signals, 1 - bound) == pytest.approx(risk)
    assert confidence.coverage_bound(signals, signals) == 0
