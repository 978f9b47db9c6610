"""Whether a folder holds the bank that was written there. A DAG's scripts ask, so this imports no science."""

import json
from pathlib import Path

from ..disk.writing import file_checksum
from ..errors import RunError


def holds_its_bank(folder: Path) -> bool:
    """Tell whether a folder's `bank.hdf` is the file that its `summary.json` describes."""
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        return bool(summary["bank_checksum"] == file_checksum(folder / "bank.hdf"))
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError, KeyError, TypeError):
        return False
    except OSError as error:  # a fault of the machine says nothing about the bank
        raise RunError(f"cannot read {error.filename}: {error.strerror}; mend that, and try again") from None
