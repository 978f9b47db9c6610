"""Finishing a run that an earlier release began.

Its tasks had other rules, and are all redone. But the templates that it had placed are *carried over*: the new tasks
take them as they take those of `bank.extend`, fill what they leave open, and measure the whole afresh.
"""

import shutil
import uuid
from dataclasses import dataclass, fields, replace

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries
from treebank_core.tree.assign import distinct

from ..config.given import NO_ID, Kept
from ..config.problem import Problem
from ..disk.writing import flush_to_disk
from ..formats.version import FORMAT_VERSION
from ..system.progress import say
from .checkpoints import is_sound, read_checkpoint, write_checkpoint
from .old_formats import placed_in_format_3
from .records import from_arrays, to_arrays
from .store import CARRIED, NOISE, RunFolder


@dataclass(frozen=True)
class Carried:
    """The templates that are carried over."""

    binaries: Binaries
    f_lower: Array  # (N,): where they start, in Hz


def bring_up_to_date(run: RunFolder, problem: Problem) -> None:
    """Make an unfinished run one that today's tasks can finish. This can be interrupted at any point, and repeated."""
    if run.is_outdated:
        begun, count = run.attributes["format_version"], _carry_over(run, problem)
        fate = "it starts over"
        if count:
            fate = f"the {count:,} templates that it had placed are kept, and the bank is completed and measured afresh"
        say(f"note: {run.path} was begun in format {begun}, and goes on in format {FORMAT_VERSION}: {fate}")
        _remove_groups(run, but=(NOISE, CARRIED))
        run.write_inputs(problem)
        run.write_attributes({"begun_in_format": begun} | run.attributes | problem.provenance() | {CARRIED: count})
    elif run.attributes.get(CARRIED) and not is_sound(run.store / CARRIED, CARRIED):
        say(f"warning: {run.store / CARRIED} is damaged, and the later tasks built on it; the run starts over")
        _remove_groups(run, but=(NOISE,))
        run.write_attributes(run.attributes | {CARRIED: 0, "run_id": uuid.uuid4().hex})


def with_carried(run: RunFolder, problem: Problem) -> Problem | None:
    """Return the problem with a run's carried templates among the kept ones, or None if those are damaged."""
    if not run.attributes.get(CARRIED):
        return problem
    if (arrays := read_checkpoint(run.store / CARRIED, CARRIED)) is None:
        return None
    carried, model, kept = from_arrays(Carried, arrays), problem.model, problem.given.kept
    count = len(carried.f_lower)
    name = np.frombuffer(model.approximant.encode().ljust(kept.named.shape[1], b"\0"), np.uint8)
    more = Kept(
        binaries=model.completed(carried.binaries),
        f_lower=carried.f_lower,
        f_final=np.full(count, model.f_high),
        named=np.tile(name, (count, 1)),
        made=np.tile(name, (count, 1)),
        template_id=np.full(count, NO_ID),
        template_hash=np.zeros(count, np.int64),
    )
    columns = (np.concatenate([getattr(kept, each.name), getattr(more, each.name)]) for each in fields(Kept)[1:])
    both = Kept(Binaries.join(kept.binaries, more.binaries), *columns)
    return replace(problem, given=replace(problem.given, kept=both))


def _carry_over(run: RunFolder, problem: Problem) -> int:
    """Save the templates of a run of format 3, unless an interrupted attempt has done so, and return their number."""
    if earlier := read_checkpoint(run.store / CARRIED, CARRIED):
        return len(earlier["f_lower"])
    binaries, f_lower = placed_in_format_3(run.store, run.attributes["run_id"], problem.config.bank.sources_share)
    if not len(binaries):  # as for centers, and in formats 1 and 2
        return 0
    rows = distinct(binaries, problem.given.kept.binaries)
    can_be_made = problem.model.has_signal(binaries[rows], f_lower[rows])
    if not can_be_made.all():
        say(f"note: {np.count_nonzero(~can_be_made):,} of its templates are left out, since PyCBC cannot make them")
    if len(rows := rows[can_be_made]):
        write_checkpoint(run.store / CARRIED, to_arrays(Carried(binaries[rows], f_lower[rows])), CARRIED, run.scratch)
        for path in (run.store / CARRIED).rglob("*"):  # the originals are about to go
            if path.is_file():
                flush_to_disk(path)
    return len(rows)


def _remove_groups(run: RunFolder, but: tuple[str, ...]) -> None:
    for group in run.store.glob("*/"):
        if group.name not in but:
            shutil.rmtree(group)
