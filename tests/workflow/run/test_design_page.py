"""The worked example of the page on design, as a reader would run it."""

import re

import treebank
from conftest import ROOT
from pipelines import run


def test_the_example_builds_and_extends_a_bank(tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/design.md").read_text(), re.S))
    (tmp_path / "design.toml").write_text(blocks["toml"])
    quickly = "build --workers 1 --set bank.coverage=0.95"
    assert run(blocks["sh"].replace("build", quickly), tmp_path).count("promise kept") == 2
    assert treebank.open_bank(tmp_path / "wider").summary["kept"] == len(treebank.open_bank(tmp_path / "run"))
