"""`report.html`: one page, with nothing outside it, from which a reviewer can judge a bank."""

import os
import shlex
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from treebank_core.measuring.promise import FLOOR

from ..disk.writing import check_output, file_checksum, replacing
from ..errors import InputError
from ..formats.hdf import read_columns
from ..run import summaries
from ..run.coverage import LOSS_WORDS, describe_cuts, describe_rate, percent
from . import charts, findings, outline
from .cells import Slice
from .plane import Plane
from .quantities import against, quantities
from .review import Review

_MARK = b'<meta name="generator" content="treebank report">'


def check_report_path(path: Path) -> None:
    """Refuse a path that is not a new HTML file or an earlier report."""
    if path.name != "report.html" or not (path.parent / "run.zarr").exists():
        check_output(path, (".html", ".htm"), _is_earlier_report)
    elif not os.access(path.parent, os.W_OK):
        raise InputError(f"{path.parent} cannot be written; give --out, with a file in a folder of your own")
    elif os.path.lexists(path) and not _is_earlier_report(path):
        raise InputError(f"{path} exists, and is not a report that treebank wrote; move it away first, or give --out")


def write_report(path: Path, review: Review, arguments: list[str]) -> None:
    """Score a bank and write its report. `arguments` are those with which `validate` repeats the measurement."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"percent": percent, "whole": "{:,}".format, "digits": findings.digits}
    page = environment.get_template("page.html").render(
        **_numbers(review), **_figures(review), repeat=shlex.join(["treebank", "validate", *arguments])
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _numbers(review: Review) -> dict[str, Any]:
    subject, found, summary = review.subject, review.found, review.summary
    problem, templates = subject.problem, subject.templates
    promise, drawn = problem.config.bank.coverage, found if review.is_promised else None
    return {
        "review": review,
        "name": review.run.path.resolve().name if review.run else review.bank.name,
        "date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        "summary": summary,
        "provenance": summary or problem.provenance() | {"bank_checksum": file_checksum(review.bank)},
        "config": problem.config,
        "config_text": findings.config_text(problem.config),
        "models": [name for name, _ in templates.by_approximant()],
        "floor": FLOOR,
        "region": findings.region_rows(problem.ranges),
        "figures": found.figures(of_snr=found.promises_snr),
        "promises_snr": found.promises_snr,
        "rate": describe_rate(found.sample_rate),
        "losses": LOSS_WORDS,
        "cuts": review.cuts and describe_cuts(review.cuts),
        "signal_models": " and ".join(problem.approximants),
        "outside": subject.outside_region(found.signals) if review.draw.injections else 0,
        "verdict": findings.verdict(promise, summary.get("coverage"), drawn, review.boundary),
        "zones": list(
            zip(findings.measurements(review), outline.zone_labels(problem), outline.zone_colors(problem), strict=True)
        ),
        "likely": review.likely and findings.likely_figures(review.likely, templates.binaries),
        "sources_name": Path(problem.config.bank.sources).name,
        "band": summaries.band_loss(summary),
        "cautions": summaries.cautions(summary),
        "ranges": findings.ranges(templates, review.template_duration),
        "bins": findings.chirp_mass_bins(found),
        "worst": findings.worst_signals(found, subject),
    }


def _figures(review: Review) -> dict[str, Any]:
    problem, templates, found = review.subject.problem, review.subject.templates.binaries, review.found
    plane, shown = Plane(problem, templates), quantities(review)
    promise = problem.config.bank.coverage if review.is_promised else None
    pictures = {
        "region": plane.region(),
        "region_spin": outline.by_spin(problem) if plane.is_sliced else None,
        "templates": plane.templates(),
        "mismatch": plane.mismatch(found),
        "boundary": review.boundary and plane.mismatch(review.boundary),
        "fitting_factors": charts.fitting_factors(found, problem, promised=review.is_promised),
        "coverage": charts.coverage(findings.chirp_mass_bins(found), promise),
        "noise": charts.noise(problem.model),
        **{quantity.key: against(review, quantity) for quantity in shown},
    }
    if review.likely:
        pictures |= {"likely": plane.mismatch(review.likely), "ratios": charts.mass_ratios(review.likely, templates)}
    if review.run:
        path, *corners = read_columns(review.bank, ("cell_path", "cell_min", "cell_max")).values()
        cells = Slice(plane, problem.region, templates, np.stack(corners, axis=1), path)
        pictures |= {"cells": cells.whole(), "close_up": cells.close_up()}
    return {"plane": plane, "quantities": shown, "pictures": pictures}


def _is_earlier_report(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return _MARK in file.read(1024)
