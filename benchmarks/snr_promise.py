"""A promise on the recovered SNR, beside raising the minimal match until it passes: `python benchmarks/snr_promise.py`.

A raised bank passes if both populations of its `coverage.csv` would prove the promise at a single look.
"""

import csv

from builds import Build, build, publish, table

from treebank.run.coverage import percent
from treebank_core.measuring.confidence import coverage_bound

PROMISED, COVERAGE, STEP = 0.97, 0.995, 0.001
POPULATIONS = ("log_mass", "template_density")
DESIGNS = {"2048 Hz": [], "2048 Hz, `max_duration = 1.5`": ["waveform.max_duration=1.5", "waveform.snr_kept=1"]}


def counts(run: Build) -> list[tuple[int, int]]:
    """Return each population's number of signals that recover too little, and of all its signals."""
    with (run.folder / "coverage.csv").open() as file:
        rows = list(csv.DictReader(file))
    shares = ([float(row["recovered"]) for row in rows if row["population"] == name] for name in POPULATIONS)
    return [(sum(share < PROMISED for share in own), len(own)) for own in shares]


def main() -> None:
    rows = []
    for number, (label, keys) in enumerate(DESIGNS.items()):

        def built(*more: str, keys: list[str] = keys, number: int = number) -> Build:
            options = (f"--set={key}" for key in (*keys, *more))
            return build("recovered-snr", *options, name=f"snr-{number}-{''.join(more).rpartition('=')[2]}")

        runs, match = {'`promise = "snr"`': built()}, PROMISED
        while True:
            raised = built("bank.promise=match", f"bank.minimal_match={match:.3f}")
            passes = all(coverage_bound(*each) >= COVERAGE for each in counts(raised))
            if passes or match == PROMISED:
                runs[f"a match of {match:.3f}"] = raised
            if passes:
                break
            match += STEP if match > PROMISED else 6 * STEP  # no lower one comes near
        for name, run in runs.items():
            covered = (percent(1 - misses / signals) for misses, signals in counts(run))
            rows.append([label, name, f"{run.templates:,}", *covered, f"{run.summary['volume_lost']['total']:.2%}"])
    publish("snr-promise", table(["search", "bank", "templates", "log mass", "by density", "volume lost"], rows))


if __name__ == "__main__":
    main()
