"""The memory of an idle home, what `--help` imports, and the car study at a million cars."""

import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from benchmarks.common import HUSHGRID, peak_mb

NUMERIC = {"highspy", "matplotlib", "numpy", "opendp", "pandas", "scipy"}
CARS = 1_000_000
SLOT_S, IDLE_S = 3, 30


def measure() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        # The study is the first child, so the peak of all children is its own.
        return {**_study(Path(folder)), **_idle_home(Path(folder, "pilot")), **_help()}


def _study(folder: Path) -> dict[str, float]:
    started = time.perf_counter()
    command = [*HUSHGRID, "study", "ev", "--cars", str(CARS), "--out", folder / "study"]
    subprocess.run(command, capture_output=True, check=True)
    return {
        f"study_{CARS}_cars_s": time.perf_counter() - started,
        f"study_{CARS}_cars_mb": peak_mb(resource.RUSAGE_CHILDREN),
    }


def _idle_home(folder: Path) -> dict[str, float]:
    """The resident memory of a deployed home, connected by TLS, after ten dispatches."""
    command = [*HUSHGRID, "init", folder, "--homes", "1", "--slot-s", str(SLOT_S)]
    subprocess.run(command, capture_output=True, check=True)
    command = [*HUSHGRID, "up", folder, "--duration-s", str(IDLE_S + 3)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as programme:
        time.sleep(IDLE_S)
        (home,) = (each for each in programme.children() if "hems" in each.cmdline())
        if not any(each.status == psutil.CONN_ESTABLISHED for each in home.net_connections()):
            raise RuntimeError("the home is not connected")
        return {"idle_hems_mb": home.memory_info().rss / 1e6}


def _help() -> dict[str, list[str]]:
    command = [sys.executable, "-X", "importtime", *HUSHGRID[1:], "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = re.findall(r"\| +(\w+)$", log, re.MULTILINE)
    return {"help_numeric_libraries": sorted(NUMERIC.intersection(loaded))}
