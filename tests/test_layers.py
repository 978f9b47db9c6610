"""Imports between folders run one way, and no modules import one another in a circle."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from conftest import ROOT

# Each may import those before it.
CORE = ("arrays", "compiled", "space", "waves", "matching", "tree", "measuring", "placement", "weights", "derived")
WORKFLOW = ("errors", "disk", "system", "formats", "config", "run", "runners", "finished", "report", "api", "cli")
LAYERS = [*(f"treebank_core.{name}" for name in CORE), *(f"treebank.{name}" for name in WORKFLOW), "treebank.__main__"]
MODULES = {
    ".".join(path.relative_to(top.parent).with_suffix("").parts): path
    for top in (ROOT / "treebank_core", ROOT / "workflow/treebank")
    for path in top.rglob("*.py")
    if path != top / "__init__.py"
}


def imports(module):
    """The modules of ours that one imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names = {f"{source}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else source for name in names}
    return {name for each in found for name in (each, f"{each}.__init__") if name in MODULES}


def layer(module):
    return LAYERS.index(".".join(module.split(".")[:2]))


def test_no_module_imports_from_a_later_folder():
    assert [(module, other) for module in MODULES for other in imports(module) if layer(other) > layer(module)] == []


def test_each_c_file_has_its_module_and_its_binding_beside_it():
    core = ROOT / "treebank_core"
    sources = set(core.rglob("*.c"))
    assert {path.with_name(f"{path.stem}_loops.pyx") for path in sources} == set(core.rglob("*_loops.pyx"))
    assert [path for path in sources if not path.with_suffix(".py").exists()] == []


def test_no_imports_form_a_circle():
    assert set(TopologicalSorter({module: imports(module) for module in MODULES}).static_order()) == set(MODULES)


@pytest.mark.parametrize("folder", sorted({path.parent for path in MODULES.values()}), ids=lambda path: path.name)
def test_each_folder_says_what_it_is_for(folder):
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
