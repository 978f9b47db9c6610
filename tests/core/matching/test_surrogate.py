"""Polynomial stand-ins for LALSimulation."""

import numpy as np

from dense import O4
from treebank_core.matching.polynomials import Polynomials, halves
from treebank_core.matching.surrogate import Fitter
from treebank_core.space.chart import Chart
from treebank_core.space.region import Region
from treebank_core.waves.waveform import SignalModel


def test_a_half_that_borrows_its_parents_waveforms_takes_fewer_calls_and_fits_as_well(monkeypatch):
    model, chart = SignalModel(O4, "IMRPhenomD", 15.0, 512.0), Chart(Region((20, 40), (8, 14), bh_spin=(-0.8, 0.8)))
    grid, binaries, calls, waves = model.sparse_grid(15.0), chart.pieces[0].binaries, [], SignalModel.waves
    fitter = Fitter(model, grid, model.waves(binaries(np.full((1, 4), 0.5)), grid)[0, 1], 1e-5)
    monkeypatch.setattr(SignalModel, "waves", lambda *given: calls.append(len(given[1])) or waves(*given))
    patch, rng = fitter.fit(binaries, chart.costs, np.zeros(4), np.ones(4)), np.random.default_rng(0)
    for axis, side in ((0, 1), (2, 0), (1, 1)):
        low, high = halves(patch.low, patch.high, axis)[side]
        fresh, patch = fitter.fit(binaries, chart.costs, low, high), fitter.fit(binaries, chart.costs, low, high, patch)
        assert calls[-1] < 0.6 * calls[-2]
        cube = rng.uniform(low, high, (500, 4))
        real, errors = fitter.exact(binaries(cube))[:, 1].astype(float), []
        for each in (fresh, patch):
            error = Polynomials.of([[each]])(np.insert(cube, 0, 0, axis=1)).reshape(500, 2, -1)[:, 1] - real
            root = np.sqrt(grid.positive_weights(grid.frequency[:1])[0])
            line = np.linalg.qr(np.column_stack([root, root * grid.frequency]))[0]  # time and phase are free
            errors.append(np.sqrt(np.mean(np.sum((error * root - error * root @ line @ line.T) ** 2, axis=1))))
        assert errors[1] < min(1.5 * errors[0], 0.1)
