"""The memory of the commands that hold a whole bank, and their refusal of one that is very large."""

from dataclasses import dataclass
from pathlib import Path

from ..config.bank_rows import bank_file
from ..errors import InputError
from ..formats.binary_lists import rows_of_ours
from ..run.costs import PROCESS_BYTES
from ..system.progress import size

# A bank up to this size is read without asking. That is well above the few million templates of the usual searches.
MOST_HELD = 10_000_000


@dataclass(frozen=True)
class Need:
    """What a command takes."""

    command: str
    per_template: float  # bytes at its peak, for a bank with masses and aligned spins alone
    otherwise: str  # what else the user can do

    def check(self, target: Path, memory_gb: float | None) -> None:
        """Refuse a run folder or a file of ours, before reading it, if it is large or needs more than is allowed."""
        if memory_gb is not None and not memory_gb > 0:
            raise InputError(f"--memory is {memory_gb:g}; give the GB that the command may use, such as 16")
        templates = _templates_in(target)
        needed = PROCESS_BYTES + self.per_template * templates
        if templates > MOST_HELD if memory_gb is None else needed > 1e9 * memory_gb:
            raise InputError(
                f"{self.command} holds the whole bank, and would need about {size(needed)} of memory for its "
                f"{templates:,} templates; give --memory {needed // 1e9 + 1:.0f} on a machine that has so many GB to "
                f"spare, or {self.otherwise}"
            )


def _templates_in(target: Path) -> int:
    try:
        return rows_of_ours(bank_file(target))
    except InputError:  # the command itself says best what is amiss
        return 0


# The bytes of XML and of weights by cell were measured on two million templates. The others add up the largest arrays.
_SMALLER = "divide the region among several banks"
XML = Need("an export to XML", 300, "export to .hdf or .csv")
HALVES = Need("--half of an optimized bank", 600, "export it whole or with --parts")
SEED = Need("--for manifold", 700, _SMALLER)
WEIGHTS = {"cell": Need("weights --by cell", 170, _SMALLER), "match": Need("weights --by match", 1700, _SMALLER)}
REPORT = Need("report", 400, "measure the bank with `treebank validate`")
