"""Tests that run R are skipped without it."""

import shutil
import subprocess

import pytest


def require_r(*packages):
    """Skips the calling test unless R has them all."""
    are_there = " && ".join(f'nzchar(system.file(package = "{name}"))' for name in packages)
    if (
        shutil.which("Rscript") is None
        or subprocess.run(["Rscript", "-e", f"quit(status = !({are_there}))"]).returncode
    ):
        pytest.skip(f"R with {' and '.join(packages)} is not installed")
