"""The figures of a finished simulation."""

import datetime as dt
from collections import Counter
from functools import cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.market import settlement_cost
from hushgrid.protocol.messages import VERDICTS
from hushgrid.protocol.noise import Budget
from hushgrid.testbed.run.appliances import energy_lacking
from hushgrid.testbed.run.loads import Overload, overload
from hushgrid.testbed.run.simulation import Simulation

RUN_FORMAT = 1


class HomeOutcome(NamedTuple):
    home: str
    collector: str
    cheats: bool
    ignored_kwh: float
    """The energy that it drew at other times than it was told to."""
    verdicts: list[str]
    credit_cents: int


class Outcome:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.world = simulation, simulation.world
        loads = self.neighbourhoods = simulation.loads
        self.load_kw: Floats = loads.load_kw.sum(axis=0)
        self.unmanaged_kw: Floats = loads.unmanaged_kw.sum(axis=0)
        self.selfish_kw: Floats = loads.selfish_kw.sum(axis=0)
        self.target_kw = simulation.bid_kw + simulation.regulation_kw * self.world.signal

    @cached_property
    def homes(self) -> list[HomeOutcome]:
        simulation = self.simulation
        ignored_kwh = np.zeros(len(simulation.nodes.homes))
        for group in simulation.groups:
            np.add.at(ignored_kwh, group.demand.home, group.ignored_kwh)
        return [
            HomeOutcome(
                member.node.name,
                member.node.collector,
                bool(self.world.cheating[index]),
                round(float(ignored_kwh[index]), 3),
                [ruling.verdict for ruling in member.node.verdicts],
                sum(ruling.credit_cents for ruling in member.node.verdicts),
            )
            for index, member in enumerate(simulation.nodes.homes)
        ]

    @cached_property
    def overloads(self) -> dict[str, Overload]:
        """Of the `unmanaged`, `selfish` and `dispatched` load; empty without transformers."""
        transformers, slot_s = self.world.transformers, self.world.codebook.slot_s
        if transformers is None:
            return {}
        cases = self.neighbourhoods.by_case().items()
        return {case: overload(transformers, load_kw, slot_s) for case, load_kw in cases}

    @property
    def edges_h(self) -> Floats:
        """The slots' starts and the last one's end, in hours from the first."""
        return np.linspace(
            0, len(self.load_kw) * self.world.codebook.slot_s / 3600, len(self.load_kw) + 1
        )

    @property
    def timeseries(self) -> dict[str, list[Any]]:
        """The columns of timeseries.csv."""
        world, zone = self.world, ZoneInfo(self.world.day.zone)
        starts_s = (slot * world.codebook.slot_s for slot in world.slots)
        return {
            "time": [dt.datetime.fromtimestamp(each, zone) for each in starts_s],
            "price": world.price_per_mwh.tolist(),
            "bid_kw": self.simulation.bid_kw.tolist(),
            "load_kw": self.load_kw.tolist(),
            "unmanaged_kw": self.unmanaged_kw.tolist(),
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        simulation, scenario, day = self.simulation, self.simulation.scenario, self.world.day
        groups, traffic = simulation.groups, simulation.traffic
        totals = simulation.nodes.aggregator.node.totals
        rejects = sum(
            (each.node.rejects for each in simulation.driver.members.values()), Counter[str]()
        )
        bought_kw = np.abs(self.target_kw).sum()
        return {
            "format": RUN_FORMAT,
            "broker": simulation.broker,
            "privacy": scenario.privacy,
            "backbone": self.world.codebook.edition,
            "requests": sum(len(group.demand.requests) for group in groups),
            "counted": totals["arrivals"],
            "deadline_misses": sum(int(group.missed().sum()) for group in groups),
            "out_of_reach": sum(int(group.out_of_reach.sum()) for group in groups),
            **energy_lacking(groups),
            "cost": self._cost(self.target_kw, self.load_kw),
            "cost_unmanaged": self._cost(self.unmanaged_kw, self.unmanaged_kw),
            "cost_selfish": self._cost(self.selfish_kw, self.selfish_kw),
            "cost_clairvoyant": self._energy_cost(self.selfish_kw, self.selfish_kw),
            "price_unit": day.unit,
            "peak_kw": float(self.load_kw.max()),
            "peak_unmanaged_kw": float(self.unmanaged_kw.max()),
            "peak_selfish_kw": float(self.selfish_kw.max()),
            **self._fleet_excess(),
            **self._overload(),
            "energy_kwh": float(sum(group.energy_kwh.sum() for group in groups)),
            "deviation": float(np.abs(self.load_kw - self.target_kw).sum() / bought_kw)
            if bought_kw
            else None,
            "fallbacks": dict(
                Counter(each.fallback for each in simulation.rounds.values() if each.fallback)
            ),
            "slots": len(self.world.slots),
            "slots_without_counts": len(self.world.slots)
            - sum(bool(each.receipts) for each in simulation.rounds.values()),
            "smallest_batch": traffic.smallest_batch,
            "rejects": dict(rejects),
            "faults_injected": dict(simulation.injected),
            "traffic": {
                kind: {"packets": count, "bytes": traffic.payload_bytes[kind]}
                for kind, count in traffic.packets.items()
            },
            **self._guest(),
            **self._comfort(),
            **self._budget(),
            **self._verification(totals),
            "notes": self._notes(),
            "scenario": scenario.model_dump(mode="json") | {"broker": simulation.broker},
        }

    def _notes(self) -> list[str]:
        unfinished = sum(
            int((each.deadline_s > self.world.end_s).sum())
            for each in self.simulation.groups
            if each.demand.category.replayable
        )
        caveat = (
            f"{unfinished:,} requests are due after the run's end. Load that was put off beyond "
            "it is in no cost, so the costs cannot be compared."
        )
        weakness = self.simulation.nodes.programme.weakness
        return [*self.world.notes, *filter(None, [caveat if unfinished else None, weakness])]

    def _cost(self, bid_kw: Floats, load_kw: Floats) -> float:
        charge = self.world.terms.demand_charge_per_kw * max(float(load_kw.max()), 0.0)
        return self._energy_cost(bid_kw, load_kw) + charge

    def _energy_cost(self, bid_kw: Floats, load_kw: Floats) -> float:
        return settlement_cost(
            self.world.price_per_mwh, bid_kw, load_kw, self.world.codebook.slot_s
        )

    def _fleet_excess(self) -> dict[str, float]:
        limit_kw = self.world.terms.limit_kw(self.world.slots)
        if limit_kw is None:
            return {}
        excess_kw = np.maximum(self.load_kw - limit_kw, 0)
        return {
            "fleet_excess_kw": float(excess_kw.max()),
            "fleet_excess_kwh": float(excess_kw.sum()) * self.world.codebook.slot_s / 3600,
        }

    def _overload(self) -> dict[str, float]:
        found = {}
        for case, each in self.overloads.items():
            infix = "" if case == "dispatched" else f"_{case}"
            found[f"overload{infix}_kwh"] = float(each.energy_kwh.sum())
            found[f"worst_overload{infix}_share"] = max(float(each.peak_share.max()) - 1, 0.0)
        return found

    def _guest(self) -> dict[str, Any]:
        guest = self.simulation.guest
        if guest is None:
            return {}
        found = {"home": guest.name, "name": guest.hello.name, "packets_sent": guest.packets_sent}
        return {"external_client": found}

    def _comfort(self) -> dict[str, Any]:
        groups = [group for group in self.simulation.groups if group.rooms]
        if not groups:
            return {}
        run_s = self.world.end_s - self.world.day.midnight_s
        room_s = run_s * sum(len(group.demand.requests) for group in groups)
        managed, unmanaged = np.sum([group.outside_band_s for group in groups], axis=0) / room_s
        return {"outside_band_share": {"managed": float(managed), "unmanaged": float(unmanaged)}}

    def _budget(self) -> dict[str, Any]:
        codebook = self.world.codebook
        if codebook.privacy != "dp":
            return {}
        per_day = Budget(codebook).epsilon_per_home_day
        return {"epsilon": codebook.epsilon, "epsilon_per_home_day": per_day}

    def _verification(self, totals: dict[str, int]) -> dict[str, Any]:
        if not self.simulation.meters:
            return {}
        cheats = [home for home in self.homes if home.cheats]
        accused = [home for home in self.homes if "violated" in home.verdicts]
        return {
            "verification": {
                "cheats": len(cheats),
                "cheats_that_shifted_load": sum(home.ignored_kwh > 0 for home in cheats),
                "caught": sum(home.cheats for home in accused),
                "honest_accused": sum(not home.cheats for home in accused),
                **self.simulation.meters.payments.summary(),
                "aggregator_totals": {verdict: totals[verdict] for verdict in VERDICTS},
            }
        }
