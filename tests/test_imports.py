import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["blockopt", "designer", "training", "store", "surrogates"]


def imports_of(package):
    """Every top-level name that the package imports, in functions too, with the file that does."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name.partition(".")[0], path) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield node.module.partition(".")[0], path


@pytest.mark.parametrize("package", LAYERS)
def test_imports_go_one_way(package):
    forbidden = {*LAYERS[: LAYERS.index(package)], "pickle", "tests", "benchmarks"}
    if package != "training":
        forbidden |= {"torch", "gpytorch"}
    found = list(imports_of(package))
    assert found
    assert [(name, path) for name, path in found if name in forbidden] == []


def test_help_loads_nothing_heavy():
    code = (
        "import sys, blockopt._cli; print(sorted({'numpy', 'numba', 'rich', 'pydantic'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
