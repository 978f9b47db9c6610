"""How a bank shrinks with `bank.effort`: `python benchmarks/effort.py`."""

from builds import PAGE, build, cases, destination, publish, size, table
from matplotlib.figure import Figure

REGIONS = {"bbh": "#1b6ca8", "light-bbh": "#c8681b"}
EFFORTS = size((1, 2, 4, 10), (1, 2))


def main() -> None:
    figure, rows = Figure(figsize=(5, 3), layout="constrained"), []
    axes = figure.subplots()
    for region, color in cases(REGIONS.items()):
        runs = [build(region)]
        runs += [build(region, "--set", f"bank.effort={each}", name=f"{region}-effort-{each}") for each in EFFORTS[1:]]
        if not all(run.summary["coverage"]["promise_kept"] for run in runs):
            raise RuntimeError(f"a bank of {region} has not kept its promise")
        changes = [100 * (run.templates / runs[0].templates - 1) for run in runs]
        axes.plot(EFFORTS, changes, "o-", color=color, label=region)
        rows.append(
            [f"`{region}`", f"{runs[-1].templates:,}", f"{changes[-1]:.1f}%", f"{runs[-1].timing.cpu_seconds:.0f}"]
        )
    axes.set(xscale="log", xlabel="bank.effort", ylabel="change in templates (%)")
    axes.set_xticks(EFFORTS, list(map(str, EFFORTS)))
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(destination(PAGE.with_name("effort.png")), dpi=110)
    publish("effort", table(["region", f"templates at {EFFORTS[-1]}", "change", "CPU s"], rows))


if __name__ == "__main__":
    main()
