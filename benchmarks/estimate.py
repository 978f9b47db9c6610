"""The size that `--dry-run` gives, against that of the built bank: `python benchmarks/estimate.py`.

The estimate's constants were fitted to banks of the shipped configs, among others, and to none of `unseen.toml`.
"""

import sys
import time
import tomllib

from builds import ROOT, WORK, build, cases, publish, size, table
from designs import THEIRS, built

import treebank
from treebank.run.stages import PLAN, run_task
from treebank.run.store import RunFolder

SHIPPED = ("bbh", "light-bbh", "nsbh", "bns", "tidal", "eccentric", "o4")


def unseen() -> dict[str, RunFolder]:
    """Build each of the small regions that had no part in the fit, or find an earlier build of it."""
    runs, configs = {}, tomllib.loads((ROOT / "benchmarks/unseen.toml").read_text())
    overrides = size(
        [], ["region.chirp_mass=[25,50]", "bank.minimal_match=0.9", "bank.coverage=0.8", "bank.sources=none"]
    )
    for name in size(list(configs), ["no-spin"]):
        print(f"building {name}", file=sys.stderr)
        treebank.build(configs[name], WORK / "unseen" / name, overrides=overrides, workers=1, quiet=True)
        runs[name] = RunFolder(WORK / "unseen" / name)
    return runs


def row(label: str, runs: dict[str, RunFolder]) -> list[object]:
    sizes, ratios, seconds = [], {}, []
    for name, run in runs.items():
        problem, start = run.problem, time.process_time()
        estimate = run_task(problem, PLAN, {}).templates
        seconds.append(time.process_time() - start)
        sizes.append(run.read_summary()["templates"])
        ratios[name] = estimate / sizes[-1]
        print(f"{name}: {estimate:,.0f} for {sizes[-1]:,} in {seconds[-1]:.2f} s", file=sys.stderr)
    extremes = (f"{ratios[name]:.2f} (`{name}`)" for name in (min(ratios, key=ratios.get), max(ratios, key=ratios.get)))
    return [label, len(runs), *extremes]


def main() -> None:
    shipped = {name: RunFolder(build(name).folder) for name in cases(SHIPPED)}
    shipped |= {name: RunFolder(built(f"searches/{name}", name)) for name in cases(THEIRS)}
    header = ["regions", "number", "lowest", "highest"]
    publish("estimate", table(header, [row("shipped configs", shipped), row("not fitted to", unseen())]))


if __name__ == "__main__":
    main()
