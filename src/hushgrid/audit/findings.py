"""The audit of one run folder."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from hushgrid.audit.attacks.linking import METHOD
from hushgrid.audit.exposure import Exposure, expose
from hushgrid.audit.guarantees import Check, Status, check_guarantees
from hushgrid.audit.parties import ADVERSARY, assemble
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.truth import read_plug_ins
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.noise import Budget
from hushgrid.testbed.adversaries import ADVERSARIES

AUDIT_FORMAT = 1


@dataclass(frozen=True)
class Audit:
    codebook: Codebook
    homes: int
    collectors: int
    slots: int
    has_truth: bool
    checks: list[Check]
    parties: dict[str, Exposure]
    adversary: str | None

    @property
    def untried(self) -> list[str]:
        return [name for name in ADVERSARIES if name != self.adversary]

    @property
    def isolated(self) -> bool:
        """Whether the run's adversary read one home's or one neighbourhood's counts."""
        party = self.parties.get(ADVERSARY)
        return party is not None and bool(
            (party.isolation and party.isolation.works)
            or (party.probe and party.probe.beats_chance)
        )

    @property
    def is_stated_limit(self) -> bool:
        """Whether the adversary won in a way that the run's level does not promise to prevent."""
        return self.isolated and self.verdict != "broken"

    @property
    def verdict(self) -> Status:
        found = {check.status for check in self.checks}
        if "broken" in found:
            return "broken"
        return "held" if found == {"held"} else "too little data"

    def summary(self) -> dict[str, Any]:
        """What `hushgrid audit --json` prints."""
        score = self.parties["aggregator"].linking["combined"]
        linking = asdict(score) if score else {"accuracy": None, "chance": None}
        return {
            "format": AUDIT_FORMAT,
            "verdict": self.verdict,
            "privacy": self.codebook.privacy,
            "backbone": self.codebook.edition,
            "adversaries": {
                "tried": [self.adversary] * bool(self.adversary),
                "not_tried": self.untried,
            },
            "isolation": self._isolation(),
            "cover": self.codebook.cover,
            "homes": self.homes,
            "collectors": self.collectors,
            "slots": self.slots,
            "has_truth": self.has_truth,
            "linking": linking | {"party": "aggregator", "method": METHOD},
            "epsilon": self._epsilon(),
            "checks": [asdict(check) for check in self.checks],
            "parties": {name: each.summary() for name, each in self.parties.items()},
        }

    @property
    def epsilon_lower_bound(self) -> float | None:
        """The highest that any party shows."""
        bounds = (each.epsilon.lower_bound for each in self.parties.values() if each.epsilon)
        return max(bounds, default=None)

    @property
    def epsilon_per_home_day(self) -> float:
        return Budget(self.codebook).epsilon_per_home_day

    def _isolation(self) -> dict[str, Any]:
        party = self.parties.get(ADVERSARY)
        found = asdict(party.isolation) if party and party.isolation else {}
        return found | {
            "works": self.isolated,
            "adversary": self.adversary,
            "stated_limit": self.is_stated_limit,
            "probe": asdict(party.probe) if party and party.probe else None,
        }

    def _epsilon(self) -> dict[str, float | None] | None:
        if self.codebook.privacy != "dp":
            return None
        return {
            "claimed": self.codebook.epsilon,
            "lower_bound": self.epsilon_lower_bound,
            "per_home_day": self.epsilon_per_home_day,
        }


def audit_run(folder: str | Path, note: Callable[[str], None] = lambda _: None) -> Audit:
    """Attack the views of a folder that `hushgrid run` wrote, telling `note` how it goes.

    Raises:
        InputError: the folder is damaged, cut off, or not one run's.
    """
    folder = Path(folder)
    recording = Recording(folder)
    note(f"Read {recording.wire.count:,} messages; attacking them")
    replay = Replay(recording)
    plug_ins = read_plug_ins(folder / "truth", recording, replay)
    parties = {
        party.name: expose(recording, replay, plug_ins, party)
        for party in assemble(recording, replay)
    }
    return Audit(
        recording.codebook,
        len(recording.collector_of),
        len(recording.collectors),
        len(recording.slots),
        plug_ins is not None,
        check_guarantees(recording, replay, parties),
        parties,
        recording.plot.name if recording.plot else None,
    )
