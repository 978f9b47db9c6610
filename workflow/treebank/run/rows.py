"""The rows of `bank.hdf`: the kept templates as they were and the new ones, each with its id, hash and cell."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.space.digests import digests
from treebank_core.waves.duration import made_positive, pycbc_durations
from treebank_core.waves.pycbc_calls import seconds_to_merger

from ..config.given import NO_ID
from ..config.problem import Problem
from ..formats.hdf import fixed_columns
from .merge import Merged


def cell_columns(cells: tuple[Array, Array], order: Array) -> dict[str, Array]:
    """Return the datasets of the cells, in the order of the rows."""
    bounds, path = cells
    low, high = (bounds.reshape(-1, bounds.shape[2]).take(2 * order + side, axis=0) for side in range(2))
    return {"cell_min": low, "cell_max": high, "cell_path": path.take(order)}


def template_columns(problem: Problem, merged: Merged) -> tuple[dict[str, Array], Array, int]:
    """Return the other datasets, the order of the rows, and for how many templates PyCBC has no positive duration."""
    model, kept = problem.model, problem.given.kept
    new = model.completed(merged.binaries)
    for other in problem.models.named.values():  # a zone's model may need a column that the others do not
        new = new if other is model else new.changed(**other.completed(merged.binaries).columns)
    binaries = Binaries.join(kept.binaries, new).trimmed() if len(kept) else new
    first = len(kept) * problem.config.bank.keep_rows  # rows that stay where they are
    order = np.append(np.arange(first), first + np.argsort(binaries.chirp_mass[first:], kind="stable"))

    def column(of_kept: Array, of_new: ArrayLike) -> Array:
        if not len(kept) and not np.ndim(of_new):  # a bank of millions need not hold it a million times
            return np.broadcast_to(np.array(of_new, of_kept.dtype), len(new))
        return np.concatenate([of_kept, np.broadcast_to(np.asarray(of_new, of_kept.dtype), len(new))])[order]

    binaries, f_lower = binaries[order], column(kept.f_lower, merged.f_lower)
    f_final = column(kept.f_final, model.f_high)
    # PyCBC cuts an approximant from its command line to the stored width, so the names leave room.
    approximant = column(
        kept.approximant, problem.models.approximants(new) if problem.models.zones else model.approximant
    )
    seconds, names = np.empty(len(binaries)), {*map(str.encode, problem.models.named), *kept.approximant.tolist()}
    not_positive, made = 0, {*problem.models.named, *kept.templates(model).approximant.tolist()}
    for name in names:
        rows = np.flatnonzero(approximant == name) if len(names) > 1 else slice(None)
        own, some = replace(model, approximant=name.decode()), (binaries[rows], f_lower[rows])
        if not len(some[0]):
            continue
        if own.approximant not in made:  # a kept row may name a model that cannot be made here
            signed = pycbc_durations(own.approximant, *some)
        else:
            signed = own.for_each(seconds_to_merger, *some) if own.is_in_time else own.signed_durations(*some)
            not_positive += int(np.sum(signed <= 0)) * own.is_timed_by_pycbc(some[0])
        seconds[rows] = made_positive(own.approximant, signed, *some)
    template_id = np.array(column(kept.template_id, NO_ID))
    unnamed = template_id == NO_ID
    template_id[unnamed] = template_id.max() + 1 + np.arange(unnamed.sum())
    columns = {
        **binaries.columns,
        **fixed_columns(problem.own, len(binaries)),
        "f_lower": f_lower,
        "f_final": f_final,
        "approximant": approximant,
        "template_duration": seconds,
        "template_hash": _hashes(binaries, column(kept.template_hash, 0), template_id),
        "template_id": template_id,
    }
    return columns, order, not_positive


def _hashes(binaries: Binaries, stored: Array, template_id: Array) -> Array:
    """Give each row its stored hash or that of its parameters, and one of its id too if another row has that."""
    hashes = np.where(stored != 0, stored, digests(binaries.table()))
    if np.diff(np.sort(hashes)).all():  # as good as always, and far quicker to tell than which rows
        return hashes
    by_claim = np.argsort(stored == 0, kind="stable")
    repeats = np.delete(by_claim, np.unique(hashes[by_claim], return_index=True)[1])
    hashes[repeats] = digests(np.column_stack([binaries[repeats].table(), template_id[repeats]]))
    return hashes
