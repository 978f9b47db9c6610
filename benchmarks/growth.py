"""How time and memory grow with the bank, and what a second worker gains."""

from builds import CENTERS, build, publish, table, warm_up

# `bbh` with its least mass lowered gives about ten and a hundred times the templates.
LEAST_MASS = {"optimized": (10.0, 4.0, 1.5), "centers": (10.0, 4.3, 1.65)}
TRIALS = 5


def growth_row(placement: str, mass: float) -> list[str]:
    ranges = [f"region.mass1=[{mass},100]", f"region.mass2=[{mass},100]", "region.ns_spin=[-0.5,0.5]"]
    options = [word for each in ranges for word in ("--set", each)] + list(CENTERS if placement == "centers" else ())
    built = build("bbh", *options, name=f"growth-{placement}-{mass * 10:.0f}")
    timing = built.timing
    each = 1e3 * timing.cpu_seconds / built.templates
    return [
        placement,
        f"{mass:g}",
        f"{built.templates:,}",
        f"{timing.cpu_seconds:.1f}",
        f"{each:.2g}",
        f"{1e3 * sum(built.summary['cpu_seconds'].values()) / built.templates:.2g}",
        f"{timing.peak_memory_mb:.0f}",
    ]


def nsbh_wall_seconds(workers: int, trial: int) -> float:
    return build("nsbh", name=f"nsbh-{workers}-workers-{trial}", workers=workers).timing.wall_seconds


def main() -> None:
    warm_up()
    pairs = [[nsbh_wall_seconds(workers, trial) for workers in (1, 2)] for trial in range(TRIALS)]
    rows = [[f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"] for one, two in pairs]
    publish("workers", table(["wall s, one worker", "wall s, two workers", "ratio"], rows))
    rows = [growth_row(placement, mass) for placement, masses in LEAST_MASS.items() for mass in masses]
    publish(
        "growth",
        table(["placement", "least mass", "templates", "CPU s", "ms a template", "of which in tasks", "peak MB"], rows),
    )


if __name__ == "__main__":
    main()
