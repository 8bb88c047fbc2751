"""What tests of every area share: optional resources, the command line and a browser."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def missing(what):
    """Skip on a contributor's machine, but fail in CI, which must test everything."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI may skip nothing")
    pytest.skip(f"{what} is missing", allow_module_level=True)


def shared(relative):
    """The path of a third-party file, such as `data/ev/norway_residential.csv`."""
    path = SHARED / relative
    if not path.exists():
        missing(f"../shared/{relative}")
    return path


def program(name):
    """The path of an installed program."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(name)


def library(name):
    """Require an optional Python package."""
    if importlib.util.find_spec(name) is None:
        missing(name)


def hushgrid(*arguments, timeout=300, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "hushgrid", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def check_page(path):
    """Load a page in headless Chromium; it must be offline and log nothing. Returns its DOM."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [
            program("chromium"),
            *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
            *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
            "--host-resolver-rules=MAP * ~NOTFOUND",
            *("--enable-logging=stderr", "--window-size=380,800", f"--user-data-dir={profile}"),
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
            "--dump-dom",
            Path(path).resolve().as_uri(),
        ]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert not [line for line in result.stderr.splitlines() if ":CONSOLE" in line]
    assert "HUSHGRID" in result.stdout
    assert not re.search(r'(src|href)="(https?:)?//', result.stdout)
    return result.stdout
