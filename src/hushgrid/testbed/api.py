"""Running a scenario from a script or a notebook."""

import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Run:
    summary: dict[str, Any]
    """What summary.json holds."""
    timeseries: "pd.DataFrame" = field(repr=False)
    """What timeseries.csv holds, a row a slot."""
    folder: Path | None


def run_scenario(scenario: str | Path = "ev", out: str | Path | None = None, **keys: Any) -> Run:
    """Run a built-in scenario or a TOML file, with `keys` in place of its values.

    A run folder, which `audit_run` needs, is written only if `out` names one.

    Raises:
        InputError: a key, a value or a file is wrong, or the broker failed.
    """
    # Not at the top: every module of the testbed imports this one.
    import pandas as pd

    from hushgrid.testbed.run.folder import write_run
    from hushgrid.testbed.run.outcome import Outcome
    from hushgrid.testbed.run.scenario import load_scenario
    from hushgrid.testbed.run.simulation import Progress, Simulation

    loaded, folder = load_scenario(str(scenario), keys), None if out is None else Path(out)
    abandoned = threading.Event()

    class Watch(Progress):
        def advanced(self) -> None:
            if abandoned.is_set():
                raise CancelledError

    def play() -> Outcome:
        if folder:
            return write_run(loaded, folder, Watch())
        simulation = Simulation(loaded)
        simulation.run(progress=Watch())
        return Outcome(simulation)

    # The transport needs an event loop of its own, and a notebook's thread already runs one.
    with ThreadPoolExecutor(1) as pool:
        try:
            outcome = pool.submit(play).result()
        finally:
            abandoned.set()
    return Run(outcome.summary, pd.DataFrame(outcome.timeseries), folder)
