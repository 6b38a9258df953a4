"""Imports point one way, also those inside functions and those that only annotations need."""

import ast
from graphlib import CycleError, TopologicalSorter

import pytest
from support import ROOT


def _imports(package):
    """The modules of a package that each of its modules names in any import statement."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parents = name.split(".")[: -node.level] if node.level else []
                source = ".".join(filter(None, [*parents, node.module]))
                members = (f"{source}.{alias.name}" for alias in node.names)
                named |= {member if member in modules else source for member in members}
        graph[name.removesuffix(".__init__")] = named & modules
    return graph


def test_the_package_has_no_circle_of_imports():
    graph = _imports(ROOT / "sola_tomo")
    assert "sola_tomo.errors" in graph["sola_tomo.storage"]
    TopologicalSorter(graph).prepare()  # its error lists the modules of a circle


@pytest.mark.parametrize(
    "way_back", ["def late():\n    from . import first", "if TYPE_CHECKING:\n    import box.first"]
)
def test_a_hidden_circle_would_be_found(tmp_path, way_back):
    (package := tmp_path / "box").mkdir()
    (package / "first.py").write_text("from box.second import late")
    (package / "second.py").write_text(way_back)
    with pytest.raises(CycleError):
        TopologicalSorter(_imports(package)).prepare()
