"""Who runs now: model-predictive control, two priority rules, or a researcher's own."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Options, Outlook, Population
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.market import add_load_rows, add_settlement, row_starts
from hushgrid.model.peaks import PLANNED_SHARE, add_peak_terms
from hushgrid.model.solver import Settings
from hushgrid.model.warm import WarmStart

# Proving the last fraction of a per cent takes minutes, and the next slot plans afresh anyway.
_INTEGER_EFFORT: Settings = {"mip_rel_gap": 0.002, "mip_max_nodes": 20}
# Presolving and exact steepest edges cost these programs more time than they save.
_SIMPLEX: Settings = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}
# A tight peak couples all slots, which slows the simplex method severalfold in a large program.
_MOST_FOR_SIMPLEX = 5000


@runtime_checkable
class Scheduler(Protocol):
    """Decides one slot from the population models, which it reads and must not change."""

    def decide(
        self, populations: Mapping[str, Population], outlook: Outlook
    ) -> Mapping[str, Floats]:
        """Return, by category, how many appliances take each of `Population.options`."""
        ...


@dataclass(frozen=True)
class MPC:
    """Certainty-equivalent control: the least settlement cost if arrivals come as expected."""

    integer: bool = False
    time_limit_s: float = 20.0
    _warm: WarmStart = field(default_factory=WarmStart, init=False, repr=False, compare=False)

    def decide(
        self, populations: Mapping[str, Population], outlook: Outlook
    ) -> Mapping[str, Floats]:
        """Raises SolveError if the solver finds no schedule."""
        program = LinearProgram(outlook.first_slot)
        load_rows = add_load_rows(program, outlook)
        if outlook.target_kw is None:
            slots = row_starts(load_rows)
            load = program.add_variables(
                len(slots), lower=-np.inf, cost=outlook.cost_per_kw[slots], name=Name("load", slots)
            )
            program.add_terms(load_rows[slots], load, -1.0)
        else:
            add_settlement(program, load_rows, outlook)
            if self.integer:  # The bid's cost is fixed, but the gap is measured against the whole.
                program.add_variables(
                    1, lower=1, upper=1, cost=outlook.target_kw @ outlook.cost_per_kw
                )
        fleet_rows = add_peak_terms(program, load_rows, outlook)
        readers = {
            name: population.constrain(program, fleet_rows, outlook)
            for name, population in populations.items()
        }
        options = _INTEGER_EFFORT if self.integer else _SIMPLEX
        is_large = program.variable_count > _MOST_FOR_SIMPLEX
        if outlook.holds_peak_down and is_large and not self.integer:
            options = {"solver": "ipm"}
        program.guess_costs(load_rows, outlook.cost_per_kw)
        solution = program.solve(
            integer=self.integer, time_limit_s=self.time_limit_s, options=options, warm=self._warm
        )
        return {name: read(solution) for name, read in readers.items()}


class _PriorityRule(ABC):
    """Fills the slot up to target and limit, most urgent first. With neither, nobody waits."""

    @abstractmethod
    def urgency(self, options: Options) -> Floats:
        """Return each option's place in the queue, lowest first."""

    def decide(
        self, populations: Mapping[str, Population], outlook: Outlook
    ) -> Mapping[str, Floats]:
        offers = {name: population.options(outlook) for name, population in populations.items()}
        bounds_kw = [] if outlook.target_kw is None else [outlook.target_kw[0]]
        if outlook.limit_kw is not None:
            bounds_kw.append(PLANNED_SHARE * outlook.limit_kw[0])
        if not bounds_kw or not offers:
            return {name: offer.count for name, offer in offers.items()}
        room_kw = min(bounds_kw) - sum(offer.floor_kw for offer in offers.values())
        order = np.concatenate([self.urgency(o) for o in offers.values()]).argsort(kind="stable")
        asked_kw = np.concatenate([o.count * o.power_kw for o in offers.values()])[order]
        left_kw = room_kw - (asked_kw.cumsum() - asked_kw)
        share = np.empty(len(order))
        share[order] = (left_kw / np.maximum(asked_kw, 1e-12)).clip(0, 1)
        shares = np.split(share, np.cumsum([len(offer.count) for offer in offers.values()]))
        return {name: offers[name].count * part for name, part in zip(offers, shares, strict=False)}


class EDF(_PriorityRule):
    """Earliest deadline first."""

    def urgency(self, options: Options) -> Floats:
        return options.deadline_slots


class LLF(_PriorityRule):
    """Least laxity first."""

    def urgency(self, options: Options) -> Floats:
        return options.laxity_slots


_BUILT_IN: dict[str, Callable[[], Scheduler]] = {
    "mpc": MPC,
    "mpc-integer": lambda: MPC(integer=True),
    "edf": EDF,
    "llf": LLF,
}


def make_scheduler(name: str) -> Scheduler:
    """Return a built-in scheduler, or import `package.module:Class` and call it.

    Raises:
        ValueError: the name is unknown, or does not lead to a scheduler.
    """
    if name.lower() in _BUILT_IN:
        return _BUILT_IN[name.lower()]()
    module, _, attribute = name.partition(":")
    if not module or not attribute:
        known = ", ".join(_BUILT_IN)
        raise ValueError(f"unknown scheduler {name!r}; use {known} or package.module:Class")
    try:
        scheduler = getattr(importlib.import_module(module), attribute)()
    except Exception as error:  # Someone else's code can fail in any way.
        raise ValueError(f"cannot load scheduler {name!r}: {error}") from error
    if not isinstance(scheduler, Scheduler):
        raise ValueError(f"scheduler {name!r} has no method decide(populations, outlook)")
    return scheduler
