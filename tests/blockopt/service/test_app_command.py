"""`blockopt app`, without a browser."""

import sys

from click.testing import CliRunner

from blockopt._cli import main
from tests.processes import wait_for


def test_the_command_opens_the_page_on_loopback(monkeypatch):
    opened = []
    monkeypatch.setattr("webbrowser.open", opened.append)
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: wait_for(lambda: opened, 20))
    result = CliRunner().invoke(main, ["app"])
    assert (result.exit_code, f"is at {opened[0]}\n" in result.stderr) == (0, True)
    assert (opened[0].startswith("http://127.0.0.1:"), opened[0].endswith("/plan")) == (True, True)


def test_without_the_extra_the_command_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    result = CliRunner().invoke(main, ["app"])
    assert (result.exit_code, 'pip install ".[service]"' in result.stderr) == (2, True)
