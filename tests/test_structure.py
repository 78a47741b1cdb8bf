"""What keeps the package easy to find one's way in, beyond the layers that `make lint` checks."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
NODES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): list(
        ast.walk(ast.parse(path.read_bytes()))
    )
    for path in (ROOT / "chns_petsc").rglob("*.py")
}


def imported(nodes):
    """The files that these import from, also inside functions and for types alone."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in NODES else node.module for name in names)


def test_no_files_import_each_other_even_through_others():
    order = list(TopologicalSorter({name: imported(nodes) for name, nodes in NODES.items()}).static_order())
    assert order.index("chns_petsc.mesh.block") < order.index("chns_petsc.mesh.halo")


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for nodes in NODES.values() for node in nodes if isinstance(node, ast.ClassDef))
    assert counts["Case"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_the_mesh_and_the_stored_formats_know_a_spacing():
    readers = {
        name.split(".")[1]
        for name, nodes in NODES.items()
        if any(isinstance(node, ast.Attribute) and node.attr in ("spacing", "inverse_h") for node in nodes)
    }
    assert readers - {"plotting"} == {"mesh", "storage"}
