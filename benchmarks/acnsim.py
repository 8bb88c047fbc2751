"""A day of 2,000 cars with the whole protocol and without it, against ACN-Sim's EDF."""

import cProfile
import json
import pstats
import subprocess
import time
import venv
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import RUNS, timed_day
from hushgrid.model.arrays import Floats
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Outlook
from hushgrid.model.schedulers import EDF
from hushgrid.studies.ev.day import Cars, run_day
from hushgrid.testbed.run.simulation import Simulation
from hushgrid.testbed.workloads.deferrable import WORKLOAD

CARS = 2000
ENVIRONMENT = Path("build/acnsim")
PEER = Path(__file__).with_name("acnsim_peer.py")
REQUIREMENTS = ["acnportal==0.3.3", "setuptools<80"]

LIBRARIES = {"solver": ("highspy",), "cryptography": ("cryptography", "_hashlib")}

CAP_SHARE = 0.75
"""The fleet's power cap, as a share of its unmanaged peak: it binds, and can still be met."""


def measure(homes: int = CARS) -> dict[str, Any]:
    peer = _peer_python()
    timed_day(homes=5)  # Loads the libraries, whose time is left out on both sides.
    runs = sorted((_compare(peer, homes) for _ in range(RUNS)), key=itemgetter("acnsim_speedup"))
    return {
        **runs[RUNS // 2],
        "acnsim_speedup_runs": [run["acnsim_speedup"] for run in runs],
        "acnsim_hushgrid_libraries_s": _libraries_s(homes),
    }


def _compare(peer: Path, homes: int) -> dict[str, Any]:
    ours_s, simulation = timed_day(homes=homes)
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
        [peer, PEER],
        input=json.dumps(problem),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    theirs = json.loads(answer.stdout)
    model_s, load_kw = _model(simulation, problem["cap_kw"])
    owed_kwh = sum(energy_kwh for _, _, energy_kwh, _ in problem["sessions"])
    return {
        "acnsim_speedup": theirs["seconds"] / ours_s,
        "acnsim_s": theirs["seconds"],
        "acnsim_hushgrid_s": ours_s,
        "acnsim_energy_delivered_share": theirs["delivered_share"],
        "acnsim_model_speedup": theirs["seconds"] / model_s,
        "acnsim_model_s": model_s,
        "acnsim_model_energy_delivered_share": load_kw.sum() * slot_s / 3600 / owed_kwh,
        "acnsim_model_peak_share_of_cap": load_kw.max() / problem["cap_kw"],
    }


def _model(simulation: Simulation, cap_kw: float) -> tuple[float, Floats]:
    """Time the same sessions under EDF and the same cap, from the requests to the last slot."""
    (cars,), world, slot_s = simulation.groups, simulation.world, simulation.scenario.slot_s
    started = time.perf_counter()
    category = Deferrable(Deferrable.default_grid(slot_s), slot_s)
    fleet = Cars(Jobs.from_requests(cars.demand.requests), cars.demand.first_slot)
    # A priority rule fills each slot up to its target, so a level target is a cap.
    level_kw = np.full(len(world.slots), cap_kw)
    outlook = Outlook(world.slots.start, world.price_per_mwh, target_kw=level_kw, slot_s=slot_s)
    day = run_day(category, fleet, outlook, EDF(), np.random.default_rng(0))
    return time.perf_counter() - started, day.load_kw


def _libraries_s(homes: int) -> dict[str, float]:
    """The day's time inside compiled code, which a profiler hardly slows."""
    with cProfile.Profile() as profile:
        timed_day(homes=homes)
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
