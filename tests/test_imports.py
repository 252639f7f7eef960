import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from designer.criteria import CRITERIA
from surrogates.approximate.correlations import CORRELATIONS
from surrogates.families import FAMILIES
from surrogates.links import LINKS
from surrogates.methods import method_choices

ROOT = Path(__file__).parents[1]
LAYERS = ["blockopt", "designer", "training", "store", "surrogates"]
DESIGNER = ["planner", "report", "io", "assess", "search", "methods", "objective", "study", "criteria"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in LAYERS
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(path):
    """Every module that a file imports: in functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def imports_within(package):
    found = [
        (own, other) for own, path in MODULES.items() if within(own, package) for other in imports_of(path)
    ]
    assert found
    return found


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_one_way(package):
    forbidden = {*LAYERS[: LAYERS.index(package)], "pickle", "tests", "benchmarks"}
    if package != "training":
        forbidden |= {"torch", "gpytorch"}
    assert [pair for pair in imports_within(package) if pair[1].partition(".")[0] in forbidden] == []


@pytest.mark.parametrize("folder", DESIGNER)
def test_the_designers_folders_import_one_way(folder):
    forbidden = DESIGNER[: DESIGNER.index(folder)]
    pairs = imports_within(f"designer.{folder}")
    assert [pair for pair in pairs if any(within(pair[1], f"designer.{each}") for each in forbidden)] == []


def test_the_designer_has_no_other_folders_or_files():
    assert {name.split(".")[1] for name in MODULES if name.startswith("designer.")} == set(DESIGNER)


@pytest.mark.parametrize("package", ["designer", "training", "store", "surrogates"])
def test_no_modules_import_each_other_in_a_circle(package):
    graph = TopologicalSorter()
    for own, other in imports_within(package):
        graph.add(own, other)
    assert len(list(graph.static_order())) > 1  # which raises at a circle, and names it


def test_only_the_tables_know_their_entries_by_name():
    names = {*FAMILIES, *LINKS, *CRITERIA, *CORRELATIONS, *method_choices()}
    found = [
        (module, leaf.lineno, leaf.value)
        for module, path in MODULES.items()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.MatchValue)
        for leaf in ast.walk(node)
        if isinstance(leaf, ast.Constant) and leaf.value in names
    ]
    assert found == []


def test_help_loads_nothing_heavy():
    code = (
        "import sys, blockopt._cli; print(sorted({'numpy', 'numba', 'rich', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
