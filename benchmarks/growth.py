"""How time and memory grow with the bank, and what a second worker gains."""

from builds import CENTERS, build, publish, table, warm_up

# `bbh` with its least mass lowered gives some ten and up to a hundred times the templates.
LEAST_MASS = {"optimized": (10.0, 4.3, 1.9), "centers": (10.0, 4.2, 1.7)}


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
        f"{timing.peak_memory_mb:.0f}",
    ]


def main() -> None:
    warm_up()
    one, two = (build("nsbh", name=f"nsbh-{workers}-workers", workers=workers).timing for workers in (1, 2))
    publish(
        "workers",
        f"`nsbh` takes {one.wall_seconds:.1f} s of wall time with one worker and {two.wall_seconds:.1f} s with two: "
        f"{one.wall_seconds / two.wall_seconds:.2f} times as fast.",
    )
    rows = [growth_row(placement, mass) for placement, masses in LEAST_MASS.items() for mass in masses]
    publish("growth", table(["placement", "least mass", "templates", "CPU s", "ms a template", "peak MB"], rows))


if __name__ == "__main__":
    main()
