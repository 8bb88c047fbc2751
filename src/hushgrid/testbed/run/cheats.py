"""How cheating owners try to be paid without obeying. docs/payment.md describes each way.

Some ways need an altered HEMS, which is why this module reaches into one.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.nodes.hems import Hems
from hushgrid.protocol.codebook import DAY_S
from hushgrid.testbed.run.demand import Demand
from hushgrid.testbed.run.world import World

REPLUG_SLOTS = 2


class _Turn(NamedTuple):
    which: int
    hems: Hems
    now_ms: int
    name: str
    slot: int
    age: int
    """Slots since the request's first."""
    gone: bool
    """Whether the appliance has what it wanted, or has left."""
    drawn_kwh: float


class Cheats:
    """The cheats among one category's owners. Masks run over its requests."""

    def __init__(self, demand: Demand, world: World) -> None:
        self._demand, self._world = demand, world
        way = world.scenario.behaviour.cheat
        self._act = {
            "ignore": None,
            "replug": self._replug,
            "empty": self._ask_for_nothing,
            "backdate": self._backdate,
            "decoy": self._decoy,
        }[way]
        # Under a guard a request follows its bookings, so missing the dispatch is no cheating.
        may_be_deaf = way == "decoy" and world.codebook.guard is None
        self.deaf: Bools = demand.cheats & may_be_deaf & (demand.home % 2 == 1)
        """These wait for their deadline, as in silence."""
        self.at_once: Bools = demand.cheats & ~self.deaf
        """These draw as if unmanaged."""
        self.unmetered: Bools = demand.cheats & (way in ("empty", "backdate"))
        """These draw from a socket that the submeter does not cover."""
        self._busy = demand.cheats & (self._act is not None)
        self._withheld: dict[int, dict[str, Any]] = {}

    def scheming(self, slot: int) -> Ints:
        return np.flatnonzero(self._busy & (self._demand.first_slot <= slot))

    def act(
        self, owner: tuple[int, Hems, int, str], slot: int, done: Bools, drawn_kwh: Floats
    ) -> None:
        """Do what a cheat does before the cut-off for `slot`. `done` is of the unmanaged runs."""
        index, hems, now_ms, name = owner
        gone = done[index] or slot >= self._demand.unplug_slot[index]
        age = slot - int(self._demand.first_slot[index])
        assert self._act is not None
        self._busy[index] = self._act(
            _Turn(index, hems, now_ms, name, slot, age, bool(gone), float(drawn_kwh[index]))
        )

    # Each returns whether there is more to do.

    def _replug(self, turn: _Turn) -> bool:
        category, request = self._demand.category, self._demand.requests[turn.which]
        if turn.age and turn.gone:
            turn.hems.unplug(turn.now_ms, turn.name)
            return False
        if turn.age and turn.age % REPLUG_SLOTS == 0:
            rest = category.remainder(request, turn.drawn_kwh * 3_600_000, 1.0)
            turn.hems.plug_in(turn.now_ms, turn.name, category.name, rest or request)
        return True

    def _ask_for_nothing(self, turn: _Turn) -> bool:
        turn.hems.unplug(turn.now_ms, turn.name)
        _open_empty_request(turn, turn.name, 1)
        return False

    def _backdate(self, turn: _Turn) -> bool:
        """Forget the request after its arrival. At the period's end, say that it left at once."""
        hems, rules = turn.hems, self._world.codebook.verification
        if turn.age == 1:
            for job in hems._jobs.remove(lambda _, job: job.appliance == turn.name):
                if job.last_report and not job.closed:
                    cluster, state, _ = job.last_report
                    self._withheld[turn.which] = {
                        **{"kind": "departure", "cause": "unplug", "id": job.id, "slot": turn.slot},
                        **{"category": job.category.name, "cluster": cluster, "state": state},
                    }
        if rules and turn.age and turn.slot == rules.slots_of(rules.period_of(turn.slot)).start:
            if event := self._withheld.pop(turn.which, None):
                hems._outbox.add(turn.now_ms, event)
                hems.connected(turn.now_ms)
            return False
        return True

    def _decoy(self, turn: _Turn) -> bool:
        hems, decoy = turn.hems, f"{turn.name}-decoy"
        if not self.deaf[turn.which]:
            request = self._demand.requests[turn.which]
            hems.plug_in(turn.now_ms, decoy, self._demand.category.name, request)
            hems.override(turn.now_ms, decoy)
            return False
        if not turn.age:
            _open_empty_request(turn, decoy, DAY_S)
        # It listens again for the decoy, so that most of its open slots were heard.
        listening = not any(
            job.category.replayable and not job.closed and not job.appliance.endswith("-decoy")
            for job in hems._jobs.values()
        )
        topic = hems.programme.topics.local_dispatch(hems.collector)
        hems._dispatch_topic = topic if listening else ""
        return not listening


def _open_empty_request(turn: _Turn, name: str, seconds: int) -> None:
    """Ask for 0 W, in whichever of the programme's categories takes that."""
    deadline_s = turn.now_ms // 1000 + seconds + DAY_S // 2
    request = {"power_w": [0], "duration_s": [seconds], "deadline_s": deadline_s}
    for category in turn.hems.programme.categories:
        with contextlib.suppress(ValueError):
            turn.hems.plug_in(turn.now_ms, name, category, request)
            return
