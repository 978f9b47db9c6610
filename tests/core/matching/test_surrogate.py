"""Polynomial stand-ins for LALSimulation."""

import numpy as np

from dense import O4
from treebank_core.matching.match import wave_matches
from treebank_core.matching.polynomials import Polynomials, halves
from treebank_core.matching.surrogate import Fitter
from treebank_core.space.chart import Chart
from treebank_core.space.region import Region
from treebank_core.waves.waveform import SignalModel


def test_a_patch_knows_its_mismatch_with_real_waves_and_halving_lowers_it():
    model, chart = SignalModel(O4, "IMRPhenomD", 15.0, 512.0), Chart(Region((20, 40), (8, 14), bh_spin=(-0.8, 0.8)))
    grid, binaries, rng = model.grid(), chart.pieces[0].binaries, np.random.default_rng(0)
    fitter = Fitter(model, grid, model.waves(binaries(np.full((1, 4), 0.5)), grid)[0, 1], 1e-5)
    low, high, errors = np.zeros(4), np.ones(4), []
    for _ in range(4):
        patch, cube = fitter.fit(binaries, chart.costs, low, high), rng.uniform(low, high, (500, 4))
        fitted = Polynomials.of([[patch]])(np.insert(cube, 0, 0, axis=1)).reshape(500, 2, -1)
        errors.append(1 - wave_matches(grid, fitted, fitter.exact(binaries(cube)), np.full(500, 15.0)).mean())
        assert errors[-1] / 3 < patch.error < 3 * errors[-1]  # which it has from a few points
        low, high = halves(low, high, int(fitter.roughness(binaries, patch).argmax()))[1]
    assert errors[-1] < errors[0] / 2
