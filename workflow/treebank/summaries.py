"""What the commands tell a person: the estimate before a run, and the summary after."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from treebank_core.pieces import corner_binaries
from treebank_core.strips import FLOOR

from .problem import Problem
from .progress import duration, size
from .stages import Arrays, merge_task, tasks
from .validation import describe_coverage, describe_signal, percent

Lines = list[tuple[str, str]]

POPULATIONS = {
    "log_mass": "uniform in log mass",
    "template_density": "by template density",
    "boundary": "on faces, edges and corners",
}


def table(lines: Iterable[tuple[str, str]]) -> str:
    """Set labelled lines in two columns."""
    return "\n".join(f"{label:<12}{text}" for label, text in lines)


def signals(problem: Problem) -> str:
    """Say in one line what the defaults may have decided: the spins, the waveform model and the band."""
    spins, model = corner_binaries(problem.region)[:, 2:], problem.model
    spinning = f"spins of {spins.min():g} to {spins.max():g}" if spins.any() else "no spin"
    return f"{spinning}, {model.approximant} from {model.f_low:g} to {model.f_high:g} Hz"


def estimate(problem: Problem, plan: Arrays, workers: int) -> Lines:
    """Describe what a run will take."""
    graph, merge = tasks(problem, plan), merge_task(problem, plan)
    stages = Counter(task.stage for task in graph)
    wall = merge.seconds
    for stage in stages:
        seconds = [task.seconds for task in graph if task.stage == stage]
        wall += max(sum(seconds) / workers, *seconds)
    cpu = merge.seconds + sum(task.seconds for task in graph)
    worker_memory = max((task.memory for task in graph), default=merge.memory)
    templates = float(f"{plan['templates'][0]:.2g}")
    return [
        ("templates", f"about {templates:,.0f} ({problem.config.bank.placement})"),
        (
            "tasks",
            ", ".join(f"{count} {stage}" for stage, count in stages.items()) or "none besides the merge",
        ),
        ("time", f"about {duration(cpu)} of CPU, {duration(wall)} on {workers} worker{'s' * (workers > 1)}"),
        ("memory", f"about {size(worker_memory)} for a worker, {size(merge.memory)} for the driver"),
        ("disk", f"about {size(sum(task.result_size for task in (*graph, merge)))}"),
    ]


def closing(out: Path, summary: dict[str, Any]) -> Lines:
    """Describe a finished run."""
    lines = [
        ("bank", str(out / "bank.hdf")),
        ("templates", f"{summary['templates']:,} ({summary['placement']})"),
    ]
    if summary["coverage"] is None:
        lines.append(("coverage", "not measured; `treebank validate` measures it"))
    else:
        populations = summary["coverage"]["populations"]
        promised = [name for name in populations if name != "boundary"]
        for rank, name in enumerate(promised):
            lines.append(("" if rank else "coverage", f"{POPULATIONS[name]}: {describe_coverage(populations[name])}"))
        lines.append(("worst match", describe_signal(_worst_signals(populations)[0])))
        bank, verdict = summary["config"]["bank"], "kept" if summary["coverage"]["promise_kept"] else "MISSED"
        floor = bank["minimal_match"] - FLOOR
        lines.append(("promise", f"{verdict}: {percent(bank['coverage'])} covered, and no match under {floor:g}"))
    return [*lines, ("CPU time", f"{duration(sum(summary['cpu_seconds'].values()))} in tasks")]


def broken_promise(summary: dict[str, Any]) -> str | None:
    """Return the warning for a bank that misses its promise, with where its holes are."""
    if summary["coverage"] is None or summary["coverage"]["promise_kept"]:
        return None
    bank, populations = summary["config"]["bank"], summary["coverage"]["populations"]
    lines = [
        f"WARNING: this bank misses its promise that {percent(bank['coverage'])} of signals reach a match of "
        f"{bank['minimal_match']:g}, and that none falls under {bank['minimal_match'] - FLOOR:g}."
    ]
    for name, figures in populations.items():
        if figures["missed_chirp_mass"] and name != "boundary":
            low, high = figures["missed_chirp_mass"]
            lines.append(
                f"Signals {POPULATIONS[name]}: {percent(figures['covered'])} covered, at least "
                f"{percent(figures['covered_at_least'])}; most holes are at chirp masses of {low:.4g} to {high:.4g}."
            )
    lines += [f"Hole: {describe_signal(signal)}" for signal in _worst_signals(populations)[:3]]
    if summary["placement"] == "centers":
        lines.append('Centers leave holes where the region is thin; bank.placement = "optimized" does not.')
    else:
        lines.append("Build again with another bank.seed, or with a higher bank.coverage.")
    return "\n  ".join(lines)


def _worst_signals(populations: dict[str, Any]) -> list[dict[str, float]]:
    signals = [signal for figures in populations.values() for signal in figures["worst_signals"]]
    return sorted(signals, key=lambda signal: signal["fitting_factor"])
