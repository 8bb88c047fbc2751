"""The aggregator's loop without the network: counts in, commands out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Category, Counts, Options, Outlook
from hushgrid.model.schedulers import LLF, Scheduler

SNAPSHOT_VERSION = 1

# How far a solver's rounding may carry a count past its bounds, relative to the population.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Decision:
    """One slot's commands by category, and the flexible load that they should bring about."""

    commands: dict[str, Ints]
    expected_kw: float
    fallback: str | None = None
    """Why least-laxity-first decided in the scheduler's place, if it did."""


class Controller:
    """Population models under one scheduler. Call `observe`, then `dispatch`, in every slot."""

    def __init__(self, categories: Sequence[Category], scheduler: Scheduler) -> None:
        self.populations = {category.name: category.population() for category in categories}
        self._categories = categories
        self._scheduler = scheduler

    def observe(
        self, slot: int, counts: Mapping[str, Counts], expected_arrivals: Mapping[str, Floats]
    ) -> None:
        """Move on to `slot`. A category without counts was not heard from, and has no events."""
        for category in self._categories:
            nobody = np.zeros(category.arrival_cells)
            unheard = Counts(nobody, np.zeros(category.departure_cells), coverage=0.0)
            self.populations[category.name].observe(
                slot,
                counts.get(category.name, unheard),
                expected_arrivals.get(category.name, nobody),
            )

    def dispatch(self, outlook: Outlook) -> Decision:
        """Decide the slot last observed, which is the first of `outlook`, and book the result."""
        if self._categories:
            outlook = replace(outlook, slot_s=self._categories[0].slot_s)
        offers = {name: model.options(outlook) for name, model in self.populations.items()}
        fallback = None
        try:
            taken = _checked(self._scheduler.decide(dict(self.populations), outlook), offers)
        except Exception as error:  # Whatever a scheduler does, the homes get a sound command.
            fallback = f"{type(error).__name__}: {error}"[:200]
            taken = dict(LLF().decide(self.populations, outlook))
        expected_kw = sum(o.floor_kw + taken[name] @ o.power_kw for name, o in offers.items())
        commands = {name: self.populations[name].commit(taken[name], outlook) for name in offers}
        return Decision(commands, float(expected_kw), fallback)

    def snapshot(self) -> dict[str, Any]:
        """Return the state as plain maps, lists and numbers."""
        populations = {name: model.snapshot() for name, model in self.populations.items()}
        return {"version": SNAPSHOT_VERSION, "populations": populations}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Raises ValueError for a snapshot of another version or of other categories."""
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise ValueError(f"cannot read a snapshot of version {snapshot.get('version')!r}")
        if set(snapshot["populations"]) != set(self.populations):
            raise ValueError("the snapshot holds other categories than this controller")
        for name, population in self.populations.items():
            population.restore(snapshot["populations"][name])


def _checked(answer: object, offers: Mapping[str, Options]) -> dict[str, Floats]:
    if not isinstance(answer, Mapping) or set(answer) != set(offers):
        raise ValueError(f"the scheduler must return takers for exactly {sorted(offers)}")
    checked = {}
    for name, offer in offers.items():
        taken = np.asarray(answer[name], dtype=np.float64)
        if taken.shape != offer.count.shape:
            raise ValueError(f"{name} has {len(offer.count)} options, not {taken.shape}")
        checked[name] = taken.clip(0, offer.count)
        if not (np.abs(checked[name] - taken) <= _TOLERANCE * (1 + offer.count.sum())).all():
            raise ValueError(f"takers of {name} must lie between 0 and each option's count")
    return checked
