"""Which packages may import which, and that a name means one thing."""

import ast
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cobaya_pclcov"
MODULES = {p.relative_to(PACKAGE): ast.parse(p.read_text("utf-8")) for p in PACKAGE.rglob("*.py")}
COBAYA = {"cobaya", "components", "commands"}


def imported_by(path):
    """Libraries, and the packages of this one, by their first names."""
    here = ".".join([PACKAGE.name, *path.parent.parts])
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), here)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.removeprefix(f"{PACKAGE.name}.").split(".")[0] for name in names)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("covariance", {"io", "survey", "spectra", "options", "pyccl", *COBAYA}),
        ("inference", {"analysis", "survey", "spectra", *COBAYA}),
        ("interpolation", {"analysis", "survey", *COBAYA}),
        ("analysis", COBAYA),
        ("survey", {"analysis", *COBAYA}),
        ("io", {"analysis", "survey", *COBAYA}),
    ],
)
def test_imports_go_one_way(package, forbidden):
    imported = {name for path in MODULES if path.parts[0] == package for name in imported_by(path)}
    assert "numpy" in imported
    assert not imported & forbidden


def test_no_two_classes_share_a_name():
    nodes = (node for tree in MODULES.values() for node in tree.body)
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
