"""A day of 2,000 cars with the whole protocol in memory, against ACN-Sim's EDF."""

import cProfile
import json
import pstats
import subprocess
import venv
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import timed_day
from hushgrid.testbed.workloads.deferrable import WORKLOAD

CARS = 2000
ENVIRONMENT = Path("build/acnsim")
PEER = Path(__file__).with_name("acnsim_peer.py")
REQUIREMENTS = ["acnportal==0.3.3", "setuptools<80"]

LIBRARIES = {"solver": ("highspy",), "cryptography": ("cryptography", "_hashlib")}

CAP_SHARE = 0.75
"""The fleet's power cap, as a share of its unmanaged peak: it binds, and can still be met."""


def measure() -> dict[str, Any]:
    ours_s, simulation = timed_day(homes=CARS)
    (cars,), slots, slot_s = simulation.groups, simulation.world.slots, simulation.scenario.slot_s
    arrivals = cars.demand.first_slot - slots.start
    departures = np.maximum(cars.deadline_s // slot_s - slots.start, arrivals + 1)
    problem = {
        "period_min": slot_s // 60,
        "cap_kw": CAP_SHARE * cars.unmanaged_kw.max(),
        "sessions": [
            [
                int(arrival),
                int(departure),
                WORKLOAD.owed_kwh(request),
                request["power_w"][0] / 1000,
            ]
            for arrival, departure, request in zip(
                arrivals, departures, cars.demand.requests, strict=True
            )
        ],
    }
    answer = subprocess.run(
        [_peer_python(), PEER],
        input=json.dumps(problem),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    theirs = json.loads(answer.stdout)
    libraries_s = _libraries_s()
    return {
        "acnsim_speedup": theirs["seconds"] / ours_s,
        "acnsim_s": theirs["seconds"],
        "acnsim_hushgrid_s": ours_s,
        "acnsim_hushgrid_libraries_s": libraries_s,
        "acnsim_speedup_if_python_were_free": theirs["seconds"] / sum(libraries_s.values()),
        "acnsim_energy_delivered_share": theirs["delivered_share"],
    }


def _libraries_s() -> dict[str, float]:
    """The day's time inside compiled code, which a profiler hardly slows."""
    with cProfile.Profile() as profile:
        timed_day(homes=CARS)
    calls = pstats.Stats(profile).stats.items()
    built_in = [(name, figures[2]) for (file, _, name), figures in calls if file == "~"]
    return {
        library: sum(seconds for name, seconds in built_in if any(mark in name for mark in marks))
        for library, marks in LIBRARIES.items()
    }


def _peer_python() -> Path:
    python = ENVIRONMENT / "bin" / "python"
    if not python.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", *REQUIREMENTS], check=True)
    return python
