"""A promise on the recovered SNR, beside raising the minimal match until it passes: `python benchmarks/snr_promise.py`.

A raised bank passes if both populations of its `coverage.csv` would prove the promise at a single look.
"""

import csv

from builds import Build, build, cases, publish, size, table

from treebank.run.coverage import percent
from treebank_core.measuring.confidence import coverage_bound

PROMISED, COVERAGE = 0.97, size(0.995, 0.5)
POPULATIONS = ("log_mass", "template_density")
DESIGNS = {"`snr_kept = 0.995`": [], "`max_duration = 1.5`": ["waveform.max_duration=1.5", "waveform.snr_kept=1"]}


def counts(run: Build) -> list[tuple[int, int]]:
    """Return each population's number of signals that recover too little, and of all its signals."""
    with (run.folder / "coverage.csv").open() as file:
        rows = list(csv.DictReader(file))
    shares = ([float(row["recovered"]) for row in rows if row["population"] == name] for name in POPULATIONS)
    return [(sum(share < PROMISED for share in own), len(own)) for own in shares]


def banks(name: str, keys: list[str]) -> dict[str, Build]:
    """Build the bank with a promise on SNR, and those with the promise on ever higher matches."""

    def built(suffix: str, *more: str) -> Build:
        return build("recovered-snr", *(f"--set={key}" for key in (*keys, *more)), name=f"snr-{name}-{suffix}")

    runs, is_near = {'`promise = "snr"`': built("promised")}, False
    for thousandths in (970, *range(975, 1000)):
        raised = built(str(thousandths), "bank.promise=match", f"bank.minimal_match={thousandths / 1000}")
        (misses, signals), _ = both = counts(raised)
        passes = all(coverage_bound(*each) >= COVERAGE for each in both)
        is_first_near = not is_near and 1 - misses / signals >= COVERAGE
        is_near |= is_first_near
        if passes or is_first_near or thousandths == 970:
            runs[f"a match of {thousandths / 1000}"] = raised
        if passes:
            break
    return runs


def main() -> None:
    rows = []
    for number, (label, keys) in enumerate(cases(DESIGNS.items())):
        for name, run in banks(str(number), keys).items():
            covered = (percent(1 - misses / signals) for misses, signals in counts(run))
            rows.append([label, name, f"{run.templates:,}", *covered, f"{run.summary['volume_lost']['total']:.2%}"])
    publish("snr-promise", table(["start", "bank", "templates", "log mass", "by density", "volume lost"], rows))


if __name__ == "__main__":
    main()
