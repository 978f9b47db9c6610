"""How the C loops are compiled, found and called."""

import os
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dense import O4
from treebank_core.compiled import build, loops
from treebank_core.compiled.calls import Loops, best_processor
from treebank_core.matching.match import matches
from treebank_core.matching.overlaps import Overlaps
from treebank_core.space.region import Region
from treebank_core.space.signals import uniform_in_log_mass
from treebank_core.tree.assign import assign_cells, distinct
from treebank_core.tree.growth import Tree
from treebank_core.tree.lookup import CellIndex
from treebank_core.waves.comb import Comb
from treebank_core.waves.duration import durations
from treebank_core.waves.waveform import SignalModel

SOURCE = """
typedef long long Size;
#define LOOP
LOOP Size scale(Size rows, const float table[rows][3], double factor, float result[rows][3]) {
    for (Size row = 0; row < rows; row++)
        for (int k = 0; k < 3; k++) result[row][k] = factor * table[row][k];
    return rows;
}
"""
MODEL, REGION = SignalModel(O4, "IMRPhenomD", 20.0, 512.0), Region((8, 12), (4, 6), total_mass=(13, 17))


@pytest.fixture
def package(tmp_path):
    (tmp_path / "compiled").mkdir()
    (tmp_path / "scale.c").write_text(SOURCE)
    return tmp_path


def scaled(package):
    result = np.empty((1, 3), np.float32)
    Loops("any", package).scale([[1, 2, 3]], 2, result)
    return result[0].tolist()


def test_a_call_converts_what_it_reads_and_refuses_what_is_not_as_declared(package):
    scale, table, result = Loops("any", package).scale, np.arange(6.0).reshape(3, 2).T, np.zeros((2, 3), np.float32)
    frozen = result.copy()
    frozen.flags.writeable = False
    for wrong in (result[:1], result[:, :2].copy(), result.ravel(), result.astype(float), result.T.copy().T, frozen):
        with pytest.raises(TypeError, match=r"scale: result is .* not as declared"):
            scale(table, 2, wrong)
    for wrong in (table.T, table[0], table + 1j):
        with pytest.raises(TypeError):
            scale(wrong, 2, result)
    with pytest.raises(ValueError, match="shorter"):
        scale(table, 2)
    assert not result.any()
    assert scale(table, 2, result) == 2 and (result == 2 * table).all()
    assert not hasattr(Loops("any", package), "shift")


def test_a_stale_library_is_never_loaded(package):
    (package / "offset.h").write_text("#define OFFSET 0")
    assert scaled(package) == [2, 4, 6]
    (package / "scale.c").write_text('#include "offset.h"' + SOURCE.replace("= factor", "= OFFSET - factor"))
    assert scaled(package) == [-2, -4, -6]
    (package / "offset.h").write_text("#define OFFSET 1")
    assert scaled(package) == [-1, -3, -5]
    assert len(list((package / "compiled").iterdir())) == 1


@pytest.mark.parametrize("locks", [True, False])
def test_several_may_compile_at_once(package, monkeypatch, locks):
    def no_locks(*arguments):
        raise OSError("as on some network file systems")

    if not locks:
        monkeypatch.setattr(build.fcntl, "flock", no_locks)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(scaled, [package] * 4)) == [[2, 4, 6]] * 4
    assert len(list((package / "compiled").iterdir())) == 1


def test_a_failure_to_compile_or_load_is_one_line_with_the_fix(package, monkeypatch):
    def refused(fix):
        with pytest.raises(ImportError, match=fix) as refusal:
            scaled(package)
        assert "\n" not in str(refusal.value)

    with monkeypatch.context() as patch:
        patch.setenv("CC", "no-such-compiler")
        refused("'no-such-compiler'; install gcc or clang")
    (package / "scale.c").write_text(SOURCE.replace("return rows", "return columns"))
    refused(r"scale\.c:7.*columns.*mend that")
    assert not list((package / "compiled").iterdir())
    (package / "scale.c").write_text(SOURCE)
    build.library("any", package).write_bytes(b"damaged")
    refused("delete that file")


def test_the_sources_compile_without_a_warning(tmp_path):
    files = [path for path in build.sources() if path.suffix == ".c"]
    flags = [*build._FLAGS, *build.PROCESSORS[best_processor()], "-Wall", "-Wextra", "-Werror"]
    command = [*shlex.split(os.environ.get("CC") or "cc"), *flags, "-o", tmp_path / "loops.so", *files, "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(best_processor() == "any", reason="this processor runs only one of the libraries")
def test_the_library_for_any_processor_agrees_with_the_fastest(monkeypatch):
    signals = uniform_in_log_mass(REGION, 101, np.random.default_rng(0))
    templates, rows, f_low = signals.changed(mass1=signals.mass1 * 1.001), np.arange(101), np.full(101, 20.0)
    tree, comb = Tree(REGION, MODEL, templates_per_cell=100), Comb.coarsest(MODEL)
    leaves, samples = tree.grow(tree.root())[0], [comb.signals(each)[0] for each in (signals, templates)]

    def results():
        on_comb = Overlaps(comb, samples[0]).matches(samples[1], f_low, rows, rows)[0]
        seconds = durations("IMRPhenomD", signals, f_low)
        return matches(MODEL, signals, templates), on_comb, seconds, assign_cells(REGION, leaves, signals)[0]

    fastest, name = results(), loops._library._name
    monkeypatch.setattr(loops, "__dict__", vars(Loops("any")))
    smooth, on_comb, seconds, cells = results()
    assert loops._library._name != name and 0.5 < smooth.min() < smooth.max() < 0.9999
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
