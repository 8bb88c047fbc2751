"""The built-in scenarios as a user runs them: over Mosquitto, with views and report."""

import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.common import HUSHGRID, RUNS

SCENARIOS = ("ev", "mixed", "network")


def measure() -> dict[str, Any]:
    rounds = [{name: _run_s(name) for name in SCENARIOS} for _ in range(RUNS)]
    ratios = sorted(each["mixed"] / each["ev"] for each in rounds)
    return {
        "mixed_slowdown": statistics.median(ratios),
        "mixed_slowdown_runs": ratios,
        **{f"run_{name}_s": statistics.median(each[name] for each in rounds) for name in SCENARIOS},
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
