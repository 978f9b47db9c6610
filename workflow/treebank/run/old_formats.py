"""What is still of use in a run of an earlier format: its inputs, and the templates that format 3 had placed.

Formats 1 and 2 kept their inputs as today's checkpoints are kept. Format 3 kept each checkpoint as one chunk of bytes,
with an attribute that says where each array lies in it. The names of those arrays are spelled out here, and do not
follow today's records.
"""

import hashlib
import json
from math import prod
from pathlib import Path

import numpy as np

from treebank_core.arrays import Array
from treebank_core.space.binaries import Binaries

from .checkpoints import METADATA, Arrays, passing_over_damage, task_label

_COLUMNS = "binaries-columns-"


def read_format_3(path: Path, label: str) -> Arrays | None:
    """Return a checkpoint's arrays, or None if it is absent, damaged, someone else's or of another format."""
    with passing_over_damage(path):
        attributes, data = json.loads((path / METADATA).read_bytes())["attributes"], (path / "0").read_bytes()
        layout = attributes["arrays"]
        digest = hashlib.sha256(json.dumps([label, layout], sort_keys=True).encode())
        digest.update(data)
        if attributes["checksum"] == digest.hexdigest():
            return {
                name: np.frombuffer(data, at["dtype"], prod(at["shape"]), at["offset"]).reshape(at["shape"]).copy()
                for name, at in layout.items()
            }
    return None


def placed_in_format_3(store: Path, run_id: str, sources_share: float) -> tuple[Binaries, Array]:
    """Return the templates in a run's sound checkpoints, and the (N,) frequencies in Hz at which they start.

    They are those of the finished tiles, of their repairs, and for the likely sources. If these last had not been
    chosen yet, they are the best of those that the finished tiles offered, up to `sources_share` of the tiles' own.
    """

    def sound(pattern: str) -> list[Arrays]:
        found = (read_format_3(path, task_label(run_id, path.name)) for path in sorted(store.glob(pattern)))
        return [arrays for arrays in found if arrays]

    tiles, favored = sound("cover_*"), sound("favor")
    parts = [_templates([*tiles, *sound("measure_*"), *favored])]
    if tiles and not favored:
        offered, start = _templates(tiles, "offer-")
        best_first = np.argsort(-np.concatenate([tile["offer-gains"] for tile in tiles]), kind="stable")
        best = best_first[: int(sources_share * sum(len(tile["f_lower"]) for tile in tiles))]
        parts.append((offered[best], start[best]))
    return Binaries.join(*(binaries for binaries, _ in parts)), np.concatenate([start for _, start in parts])


def _templates(results: list[Arrays], prefix: str = "") -> tuple[Binaries, Array]:
    own = prefix + _COLUMNS
    tables = ({name.removeprefix(own): each[name] for name in each if name.startswith(own)} for each in results)
    starts = (each[f"{prefix}f_lower"] for each in results)
    return Binaries.join(*map(Binaries.among, tables)), np.concatenate([[], *starts])
