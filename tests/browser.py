"""Look at a page as a reader would, in headless Chromium."""

import os
import shutil
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",  # pages are self-contained
)


def render(url_or_path):
    """The DOM as HTML, once the page has loaded and its scripts have run."""
    return _chromium(url_or_path, "--dump-dom")


def screenshot(url_or_path, png, size=(1100, 1400)):
    """The top of the page, `size` pixels wide and high."""
    window = f"--window-size={size[0]},{size[1]}"
    _chromium(url_or_path, f"--screenshot={Path(png).resolve()}", window, "--hide-scrollbars")


@contextmanager
def driven():
    """Chromium as a Playwright `Browser`, for pages that must be typed in and clicked."""
    from playwright.sync_api import sync_playwright

    program = _program()
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=_FLAGS)) as browser,
    ):
        yield browser


def _program():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    return program


def _chromium(url_or_path, *flags):
    program = _program()
    url = url_or_path if "://" in str(url_or_path) else Path(url_or_path).resolve(strict=True).as_uri()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags = (*flags, "--no-sandbox")  # Chromium has none for root, and will not start without being told
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [program, *_FLAGS, *flags, f"--user-data-dir={profile}", url]
        finished = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout
