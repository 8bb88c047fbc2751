"""Writing a run folder. docs/testbed.md describes its files."""

import contextlib
import csv
import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from hushgrid.errors import InputError
from hushgrid.testbed.network.assembly import home_name
from hushgrid.testbed.run.demand import NEVER
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.report import write_report
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.run.simulation import Progress, Simulation
from hushgrid.testbed.run.tallies import TrueTallies

_OURS = (
    "summary.json",
    "timeseries.csv",
    "neighbourhoods.csv",
    "report.html",
    "views",
    "truth",
    "audit.html",
)


def write_run(scenario: Scenario, out: Path, progress: Progress | None = None) -> Outcome:
    """Run a scenario and write its folder, in place of an earlier run's. Raises InputError."""
    simulation = Simulation(scenario)
    with _staged(out) as staging:
        tallies = TrueTallies(simulation.nodes)
        simulation.run(staging / "views", progress, [tallies])
        outcome = Outcome(simulation)
        (staging / "summary.json").write_text(json.dumps(outcome.summary, indent=2) + "\n")
        _write_timeseries(staging / "timeseries.csv", outcome)
        _write_neighbourhoods(staging / "neighbourhoods.csv", outcome)
        _write_truth(staging / "truth", outcome, tallies)
        write_report(staging / "report.html", outcome)
    return outcome


@contextlib.contextmanager
def _staged(out: Path) -> Iterator[Path]:
    """An earlier run is replaced only by a finished one, and others' files never are."""
    taken = [name for name in _OURS if (out / name).exists()]
    if taken and not (out / "views" / "broker.msgpack").is_file():
        raise InputError(f"{out / taken[0]} is not from a Hushgrid run; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    except OSError as error:
        raise InputError(f"{out}: cannot write a run there: {error.strerror}") from None
    try:
        yield staging
        for name in taken:
            (out / name).rename(staging / f"earlier-{name}")
        for name in _OURS:
            if (staging / name).exists():
                (staging / name).rename(out / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _write_csv(path: Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header.split(","))
        for row in rows:
            writer.writerow(
                [round(each, 4) + 0 if isinstance(each, float) else each for each in row]
            )


def _write_timeseries(path: Path, outcome: Outcome) -> None:
    columns = outcome.timeseries
    rows = ((time.isoformat(), *rest) for time, *rest in zip(*columns.values(), strict=True))
    _write_csv(path, ",".join(columns), rows)


def _write_neighbourhoods(path: Path, outcome: Outcome) -> None:
    transformers, loads = outcome.world.transformers, outcome.neighbourhoods
    if transformers is None:
        return
    flexible_kw = loads.load_kw, loads.unmanaged_kw, loads.selfish_kw
    table = np.stack([transformers.limit_kw, transformers.base_kw, *flexible_kw], axis=-1)
    _write_csv(
        path,
        "time,neighbourhood,limit_kw,base_kw,load_kw,unmanaged_kw,selfish_kw",
        (
            (time.isoformat(), name, *table[place, step].tolist())
            for step, time in enumerate(outcome.timeseries["time"])
            for place, name in enumerate(outcome.simulation.nodes.collector_names)
        ),
    )


def _write_truth(folder: Path, outcome: Outcome, tallies: TrueTallies) -> None:
    folder.mkdir()
    _write_csv(
        folder / "homes.csv",
        "home,collector,cheats,ignored_kwh,verdicts,credit_cents",
        (
            (
                *home[:2],
                int(home.cheats),
                home.ignored_kwh,
                " ".join(home.verdicts),
                home.credit_cents,
            )
            for home in outcome.homes
        ),
    )
    _write_csv(
        folder / "requests.csv",
        "home,category,plug_in_s,first_slot,deadline_s,unplug_slot,override_slot,"
        "energy_kwh,out_of_reach,missed",
        _request_rows(outcome),
    )
    _write_csv(
        folder / "tallies.csv",
        "slot,collector,receipt,cell,count",
        (
            (slot, collector, f"0x{tally.receipt.hex()}", cell, count)
            for (slot, collector), tally in sorted(tallies.sent.items())
            for cell, count in zip(tally.cells, tally.counts, strict=True)
        ),
    )


def _request_rows(outcome: Outcome) -> Iterator[Sequence[object]]:
    for group in outcome.simulation.groups:
        demand, missed = group.demand, group.missed()
        for index, home in enumerate(demand.home):
            whims = (demand.unplug_slot[index], demand.override_slot[index])
            yield (
                *(home_name(home), demand.category.name, int(demand.plug_in_s[index])),
                *(demand.first_slot[index], group.deadline_s[index]),
                *("" if slot == NEVER else slot for slot in whims),
                *(
                    float(group.energy_kwh[index]),
                    int(group.out_of_reach[index]),
                    int(missed[index]),
                ),
            )
