"""The peers run in their best modes, and the pages quote what was measured."""

import importlib
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from conftest import ROOT

README, PAGE = ROOT / "README.md", ROOT / "docs/benchmark.md"


@pytest.fixture
def peers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("peers")


@pytest.fixture
def results(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("results")


def marked(page, name):
    return page.read_text().split(f"<!-- {name} -->\n")[1].split("\n<!-- end -->")[0]


def test_manifold_is_staged_over_a_tight_range_of_chirp_mass(peers):
    run = peers.manifold_run("bns")
    options = {key: json.loads(value) for key, value in re.findall("(.*?): (.*)", run.files["bank.yaml"])}
    assert run.command.startswith("sgn-manifold-cbc-bank-staged ")
    assert options["mc"] == pytest.approx(np.array([1.3, 1.6]) / 2**0.2, abs=1e-4)
    assert options["reuse-g-mm"] == 0.1


def test_a_staged_cell_is_read_in_chirp_mass(peers):
    mass1, mass2, spin = np.array([[1.4, 1.4, 0.05], [100, 10, -0.5], [9, 11, 0.9]]).T
    chirp = (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2
    found = peers.staged_binaries(np.column_stack([np.log10(chirp), np.log10(mass2), spin])).columns
    for name, values in {"mass1": mass1, "mass2": mass2, "spin1z": spin, "spin2z": spin}.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-10)


def test_the_recorded_peers_are_the_runs_that_the_benchmark_makes(peers, results):
    recorded = {(row.region, row.builder) for row in results.read() if row.builder not in results.OURS}
    assert recorded == {(run.region, run.label) for run in peers.runs()}
    assert ("non-spinning", "pycbc_geom_nonspinbank") in recorded


def test_the_pages_show_the_recorded_results(results):
    recorded = results.read()
    assert marked(PAGE, "peers") == results.full_table(recorded)
    assert marked(PAGE, "peers-win") == results.wins(recorded)
    assert marked(README, "peers") == results.short_table(recorded)


def test_the_readme_quotes_coverage_from_the_benchmark():
    quoted = re.findall(r"([\d,]+) cover (\d+\.\d\d%)", README.read_text())
    assert quoted
    for templates, covered in quoted:
        assert re.search(f" {templates} .* {re.escape(covered)}", PAGE.read_text()), (templates, covered)


def test_a_new_result_replaces_its_own_row_and_no_other(results, tmp_path):
    path = tmp_path / "results.csv"
    shutil.copy(results.FILE, path)
    first, *others = results.read(path)
    results.record(new := replace(first, templates=7), path)
    assert results.read(path) == [new, *others]


def test_a_peer_that_wins_is_named(results):
    ours = results.Result("bbh", "treebank", 100, 0.998, 0.95, 4.0, 160.0, "", "")
    loser = replace(ours, builder="sbank", templates=101, covered=0.99, worst=0.9, cpu_seconds=5.0, memory_mb=170.0)
    assert results.wins([ours, loser]) == "No peer wins in any column."
    winner = replace(loser, templates=99, covered=0.999)
    assert results.wins([ours, winner]) == "- On `bbh`, sbank has fewer templates and covers more."
