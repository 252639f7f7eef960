"""What a user's type checker makes of the installed wheel."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import blockopt

ROOT = Path(__file__).parents[2]

RIGHT = """\
from pathlib import Path
from typing import assert_type

import numpy as np

import blockopt

result = blockopt.design({"model": {}}, blocks=6, store=blockopt.Store(Path("kept")), warn=print)
assert_type(blockopt.evaluate("study.toml", result).efficiency, float)
assert_type(result.profile().mean, float)
training = blockopt.train(block_size=2, sigma2=(1, 5), eta_max=8)
assert_type(training.record.domain.block_size, int)
assert_type(blockopt.Store().load(training.id).predict([[0, 1]], 2).dtype, np.dtype[np.float64])
assert_type(blockopt.Store().verify().ok, bool)
assert_type(blockopt.__version__, str)
"""
# Each line, with the one error that it must give. Between them they reach types from every package.
WRONG = {
    'blockopt.design("study.toml", blocks="six")': "arg-type",
    'blockopt.design("study.toml", block=6)': "call-arg",
    'blockopt.desing("study.toml")': "attr-defined",
    "blockopt.Store().load(3)": "arg-type",
    'blockopt.design("study.toml").profile().maen': "attr-defined",
    "blockopt.train().record.pionts": "attr-defined",
    "blockopt.train().record.domain.block_szie": "attr-defined",
}


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """mypy's errors as (script, line, code), in an environment that holds only the wheel and NumPy."""
    folder = tmp_path_factory.mktemp("user")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    venv.create(home := folder / "environment", symlinks=os.name == "posix")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(paths["purelib"])
    Path(paths["purelib"], "numpy").symlink_to(Path(np.__file__).parent)
    scripts = {
        "right.py": RIGHT,
        "wrong.py": "\n".join(["import blockopt", *WRONG]),
        "names.py": "\n".join(["import blockopt", *(f"blockopt.{name}" for name in blockopt.__all__)]),
    }
    for name, text in scripts.items():
        (folder / name).write_text(text, encoding="utf-8")
    options = ["--strict", "--disallow-any-unimported", "--config-file=", "--python-executable"]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *options, Path(paths["scripts"], "python"), *scripts],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")},
        capture_output=True,
        text=True,
    )
    assert "checked 3 source files" in checked.stdout, checked.stdout + checked.stderr
    return re.findall(r"^(.+?):(\d+): error: .*\[([\w-]+)\]$", checked.stdout, re.MULTILINE)


def test_mypy_finds_the_mistakes_and_nothing_else(errors):
    assert errors == [("wrong.py", str(line), code) for line, code in enumerate(WRONG.values(), 2)]


def test_the_version_is_the_installed_one():
    assert blockopt.__version__ == version("blockopt")


def test_importing_loads_no_other_package():
    code = "import sys; old = set(sys.modules); import blockopt; print(*set(sys.modules) - old)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert {name.partition(".")[0] for name in loaded} - sys.stdlib_module_names == {"blockopt"}
    assert "importlib.metadata" not in loaded
