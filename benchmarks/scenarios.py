"""The built-in scenarios as a user runs them: over Mosquitto, with views and report."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.common import HUSHGRID


def measure() -> dict[str, Any]:
    seconds = {name: _run_s(name) for name in ("ev", "mixed", "network")}
    return {
        "mixed_slowdown": seconds["mixed"] / seconds["ev"],
        **{f"run_{name}_s": each for name, each in seconds.items()},
    }


def _run_s(scenario: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*HUSHGRID, "run", scenario, "--broker", "mosquitto", "--out", folder]
        started = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        seconds = time.perf_counter() - started
        summary = json.loads(Path(folder, "summary.json").read_text())
    if summary["fallbacks"] or summary["deadline_misses"]:
        raise RuntimeError(f"the run went wrong: {summary}")
    return seconds
