"""A user's module with the name of one of blockopt's packages is named in an error, and never run."""

import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest

from tests.processes import Service, wait_for

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
WHEEL = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
NAMES = [name for name in WHEEL if name != "blockopt"]
LEAVES_A_TRACE = "open('ran', 'a').write('x')\n"
USES_BLOCKOPT = "import blockopt\nprint(*blockopt.examples(), blockopt.Store, blockopt.train)\n"


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def assert_names(finished, path):
    assert finished.returncode == 1
    assert f"Error: {path} hides blockopt's own package '{path.stem}'; rename it" in finished.stderr


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("is_package", [False, True])
def test_beside_a_script(tmp_path, name, is_package):
    theirs = tmp_path / (name if is_package else f"{name}.py")
    write(theirs / "__init__.py" if is_package else theirs, LEAVES_A_TRACE)
    write(tmp_path / "plan.py", "from blockopt import design")
    assert_names(python(tmp_path, "plan.py"), theirs)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", NAMES)
def test_from_the_command_line(tmp_path, name):
    theirs = write(tmp_path / f"{name}.py", LEAVES_A_TRACE)
    module, function = PROJECT["project"]["scripts"]["blockopt"].split(":")
    as_installed = ("-c", f"from {module} import {function}; {function}()")
    for start in (("-m", "blockopt"), as_installed):
        finished = python(tmp_path, *start, "example")
        assert_names(finished, theirs)
        assert "Traceback" not in finished.stderr
    assert not (tmp_path / "ran").exists()


def test_already_imported(tmp_path):
    theirs = write(tmp_path / "store.py", "")
    write(tmp_path / "plan.py", f"import store, sys\ndel sys.path[0]\n{USES_BLOCKOPT}")
    assert_names(python(tmp_path, "plan.py"), theirs)


@pytest.mark.parametrize("start", [("training.py",), ("-m", "training")])
def test_the_running_script_itself(tmp_path, start):
    theirs = write(tmp_path / "training.py", LEAVES_A_TRACE + USES_BLOCKOPT)
    assert_names(python(tmp_path, *start), theirs)
    assert (tmp_path / "ran").read_text() == "x"  # and not a second time


def test_what_hides_nothing_is_left_alone(tmp_path):
    for name in NAMES:
        write(tmp_path / name / "data.csv", "")
    write(tmp_path / "later" / "training.py", LEAVES_A_TRACE)
    write(tmp_path / "plan.py", f"import sys\nsys.path.append('later')\n{USES_BLOCKOPT}")
    finished = python(tmp_path, "plan.py")
    assert (finished.returncode, finished.stderr) == (0, "")
    assert "bioassay" in finished.stdout
    assert not (tmp_path / "ran").exists()


def test_files_that_appear_beside_a_running_service_do_not_reach_its_jobs(tmp_path):
    with Service(tmp_path, tmp_path / "kept") as service, httpx.Client(base_url=service.url) as client:
        for name in NAMES:
            write(tmp_path / f"{name}.py", LEAVES_A_TRACE)
        posted = client.post("/trainings", json={"block_size": 1, "sigma2": 1, "eta_max": 4}, timeout=120)
        wait_for(lambda: "finished" in client.get(posted.headers["location"]).json())
        assert client.get(posted.headers["location"]).json()["status"] == "done"
    assert not (tmp_path / "ran").exists()
