"""Ctrl-C ends any step, and a step that reports nothing still shows that time passes."""

import os
import re
import signal
import subprocess
import sys

import pytest

from blockopt._cli import terminal
from tests.processes import wait_for

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
HIDE_CURSOR, SHOW_CURSOR = b"\x1b[?25l", b"\x1b[?25h"

# A command whose step never ends, while it has a file half written.
ENDLESS = """
import signal, sys
from pathlib import Path

import numba

from blockopt._cli import main
from blockopt._cli.terminal import open_terminal
from designer.io.writing import open_atomically
from surrogates.runtime import local_runtime

@numba.njit("f8(f8)", nogil=True)
def spin(x):
    while x > 0:
        x = x / 2 + 1
    return x

def task(x):
    Path("../started").touch()
    return spin(x)

@main.command()
def endless():
    with open_terminal(), local_runtime(WORKERS) as runtime, open_atomically(Path("out")) as file:
        file.write(b"half")
        list(runtime.split(task, [1.0, 1.0]))

signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background ignores it
main()
"""


@pytest.fixture
def start(tmp_path):
    processes = []

    def started(workers, stderr):
        (folder := tmp_path / "work").mkdir()
        (folder / "out").write_text("old")
        command = [sys.executable, "-c", ENDLESS.replace("WORKERS", str(workers)), "endless"]
        processes.append(
            subprocess.Popen(command, cwd=folder, stderr=stderr, env=os.environ | {"TERM": "xterm"})
        )
        wait_for(lambda: (tmp_path / "started").exists() or processes[0].poll() is not None)
        assert len(list(folder.iterdir())) == 2
        return processes[0]

    yield started
    for process in processes:
        with process:
            process.kill()


@posix_only
def test_ctrl_c_ends_a_busy_thread_pool_and_leaves_no_draft(start, tmp_path):
    process = start(2, subprocess.PIPE)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, said.splitlines()[-1], b"Traceback" in said) == (130, b"Interrupted.", False)
    assert [path.read_text() for path in (tmp_path / "work").iterdir()] == ["old"]


@posix_only
def test_within_a_kernel_the_clock_moves_and_ctrl_c_restores_the_terminal(start, tmp_path):
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    with open(ours, "rb", buffering=0) as screen, open(theirs, "wb") as device:  # noqa: PTH123
        process, shown = start(1, device), bytearray()

        def seen():
            shown.extend(screen.read(4096) or b"")
            return bytes(shown)

        wait_for(lambda: len(set(re.findall(rb"0:\d\d:\d\d", seen()))) > 1, 60)
        process.send_signal(signal.SIGINT)
        wait_for(lambda: b"Interrupted." in seen(), 60)
    assert process.wait(60) == 130
    assert shown.rindex(SHOW_CURSOR) > shown.rindex(HIDE_CURSOR)
    assert [path.read_text() for path in (tmp_path / "work").iterdir()] == ["old"]


def test_a_log_gets_lines_during_a_silent_step(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", 0)
    said = []
    with terminal.open_terminal(compiles=False) as opened:
        opened.progress("Checking", 3, 8)

        def lines():
            said.append(capsys.readouterr().err)
            return re.findall(r"Checking: 3 of 8 \(0:\d\d:\d\d elapsed\)", "".join(said))

        assert wait_for(lambda: lines()[1:], 60)
