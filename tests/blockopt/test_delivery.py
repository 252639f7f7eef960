"""A design that was found is never lost to a later failure."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import delivery, main
from designer.assess.simulation import run as simulation
from tests.studies import two_factors

DESIGN = "design example2.toml --blocks 12 --out result.json --runs runs.csv"
OLD_STORE = Path(__file__).parents[1] / "store" / "format-1.zip"
FULL = OSError("the disk is full")


@pytest.fixture(autouse=True)
def _beside_example2(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blockopt.example("example2")


def run(command, *more):
    return CliRunner().invoke(main, [*command.split(), *map(str, more)])


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def saved():
    return {path.name for path in Path().iterdir() if not path.name.startswith("example2")}


@pytest.mark.parametrize(("flag", "result"), [("", "Efficiency: "), ("--json", '"efficiency": ')])
def test_a_failed_write_spares_the_other_files_and_the_result(monkeypatch, flag, result):
    monkeypatch.setattr(blockopt.Result, "write_json", raising(FULL))
    done = run(f"{DESIGN} {flag}")
    assert (done.exit_code, saved()) == (1, {"runs.csv"})
    assert result in done.stdout
    assert "result.json" not in done.stdout
    assert "Error: the result is not saved: the disk is full" in done.stderr


def test_files_are_written_before_anything_is_printed(monkeypatch):
    monkeypatch.setattr(delivery, "echo_result", lambda _: print(sorted(saved())))
    assert run(DESIGN).stdout.startswith("['result.json', 'runs.csv']")


def test_a_failed_profile_still_gives_the_json(monkeypatch):
    monkeypatch.setattr(blockopt.Result, "profile", raising(MemoryError()))
    done = run(f"{DESIGN} --profile plot.png --report report.html --json")
    assert (done.exit_code, saved()) == (1, {"result.json", "runs.csv"})
    assert json.loads(done.stdout) == json.loads(Path("result.json").read_text())
    assert "there is no profile or report: out of memory" in done.stderr


def test_a_failed_plot_and_a_failed_report_are_both_named(monkeypatch):
    monkeypatch.setattr(blockopt.Profile, "write_plot", raising(FULL))
    monkeypatch.setattr(blockopt.Result, "write_report", raising(KeyError("oops")))
    done = run(f"{DESIGN} --profile plot.png --profile-draws 10 --report report.html --json")
    assert (done.exit_code, "profile" in json.loads(done.stdout)) == (1, True)
    assert "the plot is not saved: the disk" in done.stderr
    assert "the report is not saved: a fault in blockopt" in done.stderr


def test_a_simulation_refused_after_the_search_keeps_the_design(monkeypatch):
    monkeypatch.setattr(simulation, "MAX_RUNS", 100)
    done = run(f"{DESIGN} --simulate 50 --json")
    assert (done.exit_code, saved()) == (2, {"result.json", "runs.csv"})
    assert json.loads(done.stdout)["blocks"]
    assert "there is no simulation: 50 experiments of 48 runs" in done.stderr
    with pytest.warns(blockopt.BlockoptWarning) as caught:
        result = blockopt.design(two_factors((0, 1, 2), 1), blocks=12, simulate=50)
    assert result.simulation is None
    assert any("there is no simulation" in str(each.message) for each in caught)


def test_the_design_is_saved_before_a_simulation_and_again_after_it(monkeypatch):
    seen, summarise = [], simulation.summarise
    monkeypatch.setattr(simulation, "summarise", lambda *given: seen.append(saved()) or summarise(*given))
    printed = json.loads(run(f"{DESIGN} --simulate 5 --json").stdout)
    assert seen == [{"result.json", "runs.csv"}]
    assert printed == json.loads(Path("result.json").read_text())
    assert printed == json.loads(
        json.dumps(blockopt.design("example2.toml", blocks=12, simulate=5, warn=str).to_dict())
    )


def test_a_failed_profile_still_gives_the_comparison(monkeypatch):
    monkeypatch.setattr(blockopt.Comparison, "profiles", raising(FULL))
    done = run("compare example2.toml --methods exact --profile plot.png --json")
    assert (done.exit_code, len(json.loads(done.stdout)["methods"])) == (1, 1)
    assert "there is no profile" in done.stderr


def test_a_failed_plot_still_shows_the_surrogate():
    id = blockopt.Store(OLD_STORE).list()[0].id
    done = run(f"store show {id} --plot no/folder/plot.png --store", OLD_STORE)
    assert (done.exit_code, id in done.stdout, "Wrote" in done.stdout) == (2, True, False)
    assert "there is no folder" in done.stderr


def test_closed_pipes_lose_no_file():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "blockopt", *DESIGN.split(), "--simulate", "5"]
    with open(writer, "wb") as closed:  # noqa: PTH123
        assert subprocess.run(command, stdout=closed, stderr=closed).returncode == 1
    assert saved() == {"result.json", "runs.csv"}
    assert "simulation" in json.loads(Path("result.json").read_text())


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_that_is_lost_is_named():
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run(
            [sys.executable, "-m", "blockopt", "example"], stdout=full, stderr=subprocess.PIPE
        )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, line.startswith(b"Error: standard output cannot be written")) == (1, True)
