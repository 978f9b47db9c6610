"""How the C loops are built and called."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from treebank_core.matching.match_loops import fill_filters

from conftest import ROOT
from dense import O4
from treebank_core.matching.match import compact
from treebank_core.matching.overlaps import Overlaps
from treebank_core.matching.search import Index, SearchLimits
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.assign import assign_cells, distinct
from treebank_core.tree.growth import Tree
from treebank_core.tree.lookup import CellIndex
from treebank_core.waves.comb import Comb
from treebank_core.waves.duration import durations
from treebank_core.waves.waveform import SignalModel

MODEL, REGION = SignalModel(O4, "IMRPhenomD", 20.0, 512.0), Region((8, 12), (4, 6), total_mass=(13, 17))
CPU = Path("/proc/cpuinfo")
HAS_AVX2 = CPU.exists() and {"avx2", "fma"} <= set(CPU.read_text().split())


def test_a_call_converts_what_it_reads_and_refuses_what_is_not_as_declared():
    waves, weights, frequency = np.arange(1.0, 49).reshape(8, 2, 3).T, np.ones((3, 8), int), list(range(20, 28))
    filters = np.zeros((3, 5, 8), np.float32)
    frozen = filters.copy()
    frozen.flags.writeable = False
    for wrong in (filters[:1], filters[:, :4].copy(), filters.ravel(), filters.astype(float)):
        with pytest.raises(TypeError, match=r"takes float32 of shape \(3, 5, 8\), not"):
            fill_filters(waves, weights, frequency, wrong)
    for wrong in (np.asfortranarray(filters), frozen):
        with pytest.raises(TypeError, match="read-only or not in C order"):
            fill_filters(waves, weights, frequency, wrong)
    for wrong in (weights.T, weights[0], weights[:2], weights + 1j):
        with pytest.raises(TypeError):
            fill_filters(waves, wrong, frequency, filters)
    assert not filters.any()
    fill_filters(waves, weights, frequency, filters)
    assert (filters[:, 0] == waves[:, 1]).all()
    assert filters[:, 1] == pytest.approx(waves[:, 0] / np.linalg.norm(waves[:, 0], axis=1, keepdims=True))


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_the_sources_compile_without_a_warning(compiler):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    command = [compiler, "-std=gnu11", "-fopenmp-simd", "-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-Wno-psabi"]
    for flags in ([], ["-mavx2", "-mfma"]) if platform.machine() == "x86_64" else ([],):
        sources = (ROOT / "treebank_core").rglob("*.c")
        done = subprocess.run([*command, *flags, *sources], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_a_compiler_that_is_not_there_is_one_line_with_the_fix():
    command, environment = [ROOT / ".ci/install-compiler", sys.executable], os.environ | {"CC": "no-such-compiler"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    (said,) = done.stderr.splitlines()
    assert done.returncode == 2 and "no-such-compiler: install gcc or clang" in said


@pytest.mark.skipif(not HAS_AVX2, reason="this processor runs only one version of the loops")
def test_the_loops_for_any_processor_agree_with_the_fastest(monkeypatch):
    signals = uniform_in_log_mass(REGION, 101, np.random.default_rng(0))
    templates, rows, f_low = signals.changed(mass1=signals.mass1 * 1.001), np.arange(101), np.full(101, 20.0)
    tree, comb = Tree(REGION, MODEL, templates_per_cell=100), Comb.coarsest(MODEL)
    leaves, samples = tree.grow(tree.root())[0], [comb.signals(each)[0] for each in (signals, templates)]
    grid = MODEL.grid()
    reference = MODEL.waves(signals[:1], grid)[0, 1]
    waves = [compact(MODEL.waves(each, grid), reference) for each in (signals, templates)]

    def results():
        on_comb = Overlaps(comb, samples[0]).matches(samples[1], f_low, rows, rows)[0]
        seconds = durations("IMRPhenomD", signals, f_low)
        mismatch = Index.over(waves[1], grid, f_low).nearest(
            waves[0], SearchLimits(most_tries=101, least_distance=1e3)
        )[1][:, 0]
        return 1 - mismatch, on_comb, seconds, assign_cells(REGION, leaves, signals)[0]

    monkeypatch.delenv("TREEBANK_NO_AVX2", raising=False)
    fastest = results()
    monkeypatch.setenv("TREEBANK_NO_AVX2", "1")
    smooth, on_comb, seconds, cells = results()
    assert (smooth != fastest[0]).any() and 0.5 < smooth.min() < smooth.max() < 0.9999
    assert smooth == pytest.approx(fastest[0], abs=1e-5) and on_comb == pytest.approx(fastest[1], abs=1e-5)
    assert seconds == pytest.approx(fastest[2], rel=1e-12) and (cells == fastest[3]).all()


def test_loops_take_empty_input():
    none, tree = (
        uniform_in_log_mass(REGION, 1, np.random.default_rng(0))[:0],
        Tree(REGION, MODEL, templates_per_cell=1e9),
    )
    bounds, path = assign_cells(REGION, tree.grow(tree.root())[0], none)
    assert len(bounds) == len(distinct(none)) == len(durations("IMRPhenomD", none, np.empty(0))) == 0
    assert CellIndex(bounds, path).find(np.zeros((2, 3))).tolist() == [-1, -1]
