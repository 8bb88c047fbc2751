"""Runs the benchmarks, each in a process of its own, and writes build/bench.json."""

import argparse
import importlib
import json
import multiprocessing
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

BENCHMARKS = ("mpc_real", "mpc", "acnsim", "scenarios", "mqtt", "collector", "growth", "footprint")
WITH_SESSIONS = ("mpc_real", "mpc")
RESULTS = Path("build/bench.json")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; else all")
    parser.add_argument("--sessions", type=Path, help="charging sessions for mpc_real and mpc")
    arguments = parser.parse_args()
    names = arguments.names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no benchmark named {min(unknown)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    results: dict[str, Any] = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "python": platform.python_version(),
    }
    RESULTS.parent.mkdir(exist_ok=True)
    for name in names:
        benchmark = importlib.import_module(f"benchmarks.{name}")
        print(f"{name}: {benchmark.__doc__.splitlines()[0]}", flush=True)
        given = [arguments.sessions] if name in WITH_SESSIONS else []
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            figures = process.submit(benchmark.measure, *given).result()
        for key, value in figures.items():
            print(
                f"  {key:<36}{f'{value:,.4g}' if isinstance(value, float) else value}", flush=True
            )
        results |= figures
        RESULTS.write_text(json.dumps(results, indent=2) + "\n")
    print(f"Results: {RESULTS}")


if __name__ == "__main__":
    main()
