"""The designs with the most templates for their masses: O4a's sub-solar search, and the next detectors.

The first would take many hours here. So thin slices across it are built, and the whole is scaled from them: each
slice tells by how much the dry run's estimate is off at its chirp mass, and what a template costs there.
"""

import builds
import numpy as np

from treebank.config.problem import load_problem
from treebank.run.coverage import percent
from treebank.run.store import RunFolder
from treebank_core.placement.bank_size import estimate_size
from treebank_core.space.chart import Chart

DESIGN = "searches/o4a-sub-solar"
QUANTILES = builds.size((1 / 8, 3 / 8, 5 / 8, 7 / 8), (0.5,))  # of the estimated templates, by chirp mass
SLICE_TEMPLATES = builds.size(8000, 30)
DETECTORS = builds.size(("einstein-telescope", "cosmic-explorer"), ("einstein-telescope",))
HEADER = ["templates", "estimate", "covered", "worst", "promise", "ms a template"]


def figures(built: builds.Build) -> list[str]:
    """Return a build's cells under `HEADER`. The coverage is that of the promised population with the lower one."""
    coverage, estimate = built.summary["coverage"], RunFolder(built.folder).plan().templates
    covered = min(coverage["populations"][name]["covered"] for name in ("log_mass", "template_density"))
    worst = min(each["worst"] for each in coverage["populations"].values())
    promise = "kept" if coverage["promise_kept"] else "MISSED"
    return [f"{built.templates:,}", f"{estimate:,.0f}", percent(covered), f"{worst:.3f}", promise, f"{cost(built):.1f}"]


def cost(built: builds.Build) -> float:
    """Return the CPU milliseconds for a template, without the merge, much of which a slice pays as the whole does."""
    seconds = built.summary["cpu_seconds"]
    return 1e3 * (sum(seconds.values()) - seconds["merge"]) / built.templates


def sub_solar() -> None:
    problem = load_problem(builds.config(DESIGN))[0]
    estimate = estimate_size(
        problem.region, problem.model, problem.config.bank.minimal_match, problem.config.bank.coverage
    )
    chirp, total = Chart(problem.region).binaries(estimate.points).chirp_mass, estimate.templates.sum()
    order = np.argsort(chirp)
    rows, ratios, costs = [], [], []
    for number, quantile in enumerate(QUANTILES):
        wanted = quantile * total + np.array([-0.5, 0.5]) * min(SLICE_TEMPLATES, total / 2)
        low, high = np.interp(wanted, np.cumsum(estimate.templates[order]), chirp[order])
        built = builds.build(DESIGN, "--set", f"region.chirp_mass=[{low:.7f}, {high:.7f}]", name=f"o4a-slice-{number}")
        rows.append([f"{low:.5f} to {high:.5f}", *figures(built)])
        ratios.append(built.templates / RunFolder(built.folder).plan().templates)
        costs.append(cost(built))
    size = total * np.mean(ratios)
    usual = cost(builds.build("bns"))
    builds.publish(
        "o4a-sub-solar",
        f"{builds.table(['chirp mass', *HEADER], rows)}\n\n"
        f"The dry run estimates {total / 1e6:.1f} million templates for the whole. Scaled by the slices, that is "
        f"{size / 1e6:.1f} million, in {size * np.average(costs, weights=ratios) / 3.6e6:.0f} CPU-hours. "
        f"A template of `bns` took {usual:.1f} ms in the same run.",
    )


def detectors() -> None:
    rows = []
    for name in DETECTORS:
        built = builds.build(name)
        rows.append([f"`{name}`", *figures(built), f"{built.timing.cpu_seconds:,.0f}"])
    builds.publish("detectors", builds.table(["config", *HEADER, "CPU s"], rows))


if __name__ == "__main__":
    sub_solar()
    detectors()
