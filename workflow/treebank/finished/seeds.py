"""A bank's cells as the seed of SGNL's SNR optimizer, which halves the loudest of them until they are small."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.coordinates import CHI_EFF, COORDINATES, coordinates_to_binaries
from treebank_core.space.parameters import BASIC
from treebank_core.tree.growth import NO_CELL
from treebank_core.tree.metric import metrics
from treebank_core.waves.models import has_merger
from treebank_core.waves.waveform import SignalModel
from treebank_core.waves.zone_models import ZoneModels

from ..config.problem import waveform_failures
from ..errors import InputError
from ..formats.columns import further_columns
from ..formats.hdf import read_columns
from ..formats.manifold import Seed, check_seed_path, write_seed
from ..run.store import finished_run, run_of
from ..system.progress import say, showing
from . import room

_BATCH = 4096
# The optimizer stops at a cell whose volume by the metric is small. Where the metric has a flat direction, as at equal
# masses, that would be at once. So crossing a cell is taken to cost at least this mismatch, whichever the direction.
_LEAST_MISMATCH = 1e-7  # with this the volumes are near those of its own metric
_LEAST_EIGENVALUE = 1e-14  # of the largest, so that rounding leaves the determinant positive


@dataclass(frozen=True)
class Seeded:
    """What was written."""

    cells: int
    templates: int  # of the bank, with those whose cell is empty


def export_seed(folder: Path, path: Path, memory_gb: float | None = None) -> Seeded:
    """Write the cells of a run's bank that are not empty, each under its template's id."""
    room.SEED.check(run_of(folder).path, memory_gb)
    run = finished_run(folder)
    check_seed_path(path)
    if lacking := further_columns(read_columns(run.bank, rows=slice(0))):
        raise InputError(
            f"{path}: sgn-manifold has only masses and aligned spins, and no column for {' or '.join(lacking)}; "
            "export a bank without them"
        )
    columns = read_columns(run.bank, (*BASIC, "template_id", "cell_min", "cell_max", "cell_path"))
    rows = np.flatnonzero(columns["cell_path"] != NO_CELL)
    if not len(rows):
        raise InputError(f"every template of {run.bank} has an empty cell; export a bank with some in its own region")
    low, high, problem = columns["cell_min"][rows], columns["cell_max"][rows], run.problem
    axes = len(COORDINATES) if low[:, CHI_EFF].any() or high[:, CHI_EFF].any() else CHI_EFF
    with waveform_failures():
        metric = _metrics(problem.models, (low + high) / 2)[:, :axes, :axes]
    low, high = low[:, :axes], high[:, :axes]
    seed = Seed(columns["template_id"][rows], low, high, _never_flat(metric, high - low))
    summary = run.read_summary()
    # The file names one model, and one with a merger serves at all masses.
    model = max(
        map(_plain, [problem.model, *problem.models.named.values()]), key=lambda each: has_merger(each.approximant)
    )
    model = replace(model, noise=problem.whole_noise)
    write_seed(path, seed, model, problem.region, {"bank_checksum": summary["bank_checksum"]})
    if (flat := low == high).any():
        names = " or ".join(name for name, is_flat in zip(COORDINATES, flat.any(axis=0), strict=False) if is_flat)
        say(
            f"warning: {flat.any(axis=1).sum():,} of the cells have no width in {names}, and so no volume; "
            "the optimizer divides those only if it is given --min-mismatch 0"
        )
    return Seeded(len(rows), summary["templates"])


def _plain(model: SignalModel) -> SignalModel:
    """Return a model's kin with one harmonic, under a name that LALSimulation knows."""
    return model.relative() if has_merger(model.approximant) else replace(model, approximant="TaylorF2")


def _metrics(models: ZoneModels, centers: Array) -> Array:
    found = np.empty((len(centers), len(COORDINATES), len(COORDINATES)))
    with showing("metrics", len(centers)) as progress:
        for model, rows in models.split(coordinates_to_binaries(centers)):
            for batch in np.array_split(rows, len(rows) // _BATCH + 1):
                found[batch] = metrics(_plain(model), centers[batch])
                progress.advance(len(batch))
    return found


def _never_flat(metric: Array, widths: Array) -> Array:
    """Raise the smallest eigenvalues, taken in units of each cell's own widths."""
    widths = np.where(widths > 0, widths, np.sqrt(_LEAST_MISMATCH / (np.einsum("nii->ni", metric) + 1)))
    scale = widths[:, :, None] * widths[:, None]
    values, vectors = np.linalg.eigh(metric * scale)
    values = np.maximum(values, np.maximum(_LEAST_MISMATCH, _LEAST_EIGENVALUE * values[:, -1:]))
    return (vectors * values[:, None]) @ vectors.swapaxes(1, 2) / scale
