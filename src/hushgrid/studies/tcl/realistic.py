"""The study as a programme would meet it, and what each departure from the paper costs."""

from dataclasses import dataclass, replace
from functools import partial

from hushgrid.studies.tcl.nodes import NodeHeaters
from hushgrid.studies.tcl.simulation import Setting
from hushgrid.studies.tcl.study import Progress, Study, run_study

SLOT_S = 30
"""The shortest slot of the testbed."""


@dataclass(frozen=True)
class Realistic:
    """One fleet and window, from the nodes back to the paper's setting in three steps."""

    nodes: Study
    instant: Study
    """On arrays, where a round takes no time."""
    known_rooms: Study
    """As `instant`, in rooms that have the heat capacity that they state."""
    paper: Study
    phase_ms: int | None

    def summary(self) -> dict[str, object]:
        """Return the figures through the nodes, with those of the other steps under `steps`."""
        steps = {"instant": self.instant, "known_rooms": self.known_rooms, "paper": self.paper}
        return self.nodes.summary() | {
            "phase_ms": self.phase_ms,
            "steps": {name: study.summary() for name, study in steps.items()},
        }


def node_setting(paper: Setting, homes: int, hours: int, true_mass: tuple[float, float]) -> Setting:
    """Return what the nodes can do of `paper`: they count and sense once a slot, with no meter."""
    return replace(
        paper,
        units=min(homes, paper.units),
        hours=min(hours, paper.hours),
        dispatch_s=SLOT_S,
        telemetry_s=SLOT_S,
        sense_s=SLOT_S,
        feedback=False,
        true_mass=true_mass,
    )


def run_realistic(
    setting: Setting,
    paper: Study,
    phase_ms: int | None = None,
    progress: Progress = lambda _: None,
) -> Realistic:
    """Run `setting` through the nodes. A capacity set by hand in `paper` is scaled to the fleet.

    Raises:
        InputError: as `run_study` does.
    """
    offered_kw = None
    if paper.offered_kw != paper.step_kw:
        offered_kw = paper.offered_kw * setting.units / paper.setting.units
    run = partial(run_study, signal=paper.signal, weather=paper.weather, offered_kw=offered_kw)
    progress(f"Running {setting.units:,} homes through the nodes for {setting.hours} h")
    return Realistic(
        nodes=run(setting, manage=partial(NodeHeaters, phase_ms=phase_ms)),
        instant=run(setting),
        known_rooms=run(replace(setting, true_mass=(1.0, 1.0))),
        paper=run(replace(paper.setting, units=setting.units, hours=setting.hours)),
        phase_ms=phase_ms,
    )
