"""What a build loads. SciPy's modules would add a second to every command and every job."""

import os
import re

from conftest import treebank

CONFIG = "[region]\nmass1 = [40, 50]\nmass2 = [40, 50]\n"


def test_planning_a_build_imports_none_of_scipy(tmp_path):
    (tmp_path / "config.toml").write_text(CONFIG)
    arguments = ["build", tmp_path / "config.toml", "--out", tmp_path / "run", "--dry-run"]
    said = treebank(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    imported = set(re.findall(r"^import time:.*\| +(\S+)$", said, re.MULTILINE))
    assert "lalsimulation" in imported
    packages = {match[1] for name in imported if (match := re.match(r"scipy\.([a-z]\w*)", name))}
    assert packages <= {"version"}
