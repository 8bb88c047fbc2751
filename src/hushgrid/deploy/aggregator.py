"""The aggregator as a service: it takes prices as they come, and bids between rounds."""

import asyncio
import itertools
import logging
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.deploy import samples
from hushgrid.deploy.config import MarketConfig
from hushgrid.deploy.feeds import Feed
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.monitor.readings import Reading, SlotRow, Snapshot
from hushgrid.deploy.service import WATCH_S, Chore, Service
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State, Stored
from hushgrid.protocol.codebook import DAY_S
from hushgrid.protocol.keys import Identity

BID_ALLOWANCE_MS = 60_000
"""Bidding holds up the node, so it starts only this long before a cut-off, or after a dispatch."""
SHOWN_SLOTS = 96

log = logging.getLogger("hushgrid.aggregator")


class AggregatorService(Service[Aggregator]):
    role = "aggregator"

    _last_sample_slot = Stored(0)
    _had_real_prices = Stored(False)

    def __init__(self, config_file: Path) -> None:
        super().__init__(config_file)
        market = self._market
        self._prices = Feed("prices", market.prices, market.price_options, config_file)
        self._weather = Feed("weather", market.weather, market.weather_options, config_file)
        self._logged_slot = self.node.dispatched_slot
        self._looked_at_prices = False

    @property
    def _market(self) -> MarketConfig:
        return self.config.market or MarketConfig()

    @property
    def state(self) -> State:
        return self.node.state

    @property
    def _next_slot(self) -> int:
        """The first slot that is still open to a bid."""
        round_slot = self.node.programme.codebook.round_slot(self.runtime.clock())
        return max(round_slot, self.node.dispatched_slot + 1)

    def _build(
        self, identities: Sequence[Identity], enrolled: Programme, state: State
    ) -> Aggregator:
        market = self._market
        try:
            terms = Terms(
                enrolled.codebook.slot_s,
                _zone(market.timezone),
                market.fleet_limit_kw,
                market.demand_charge_per_kw,
                market.hourly_blocks,
            )
        except ValueError as error:
            raise ValueError(f"market.{error}") from None
        return Aggregator(
            identities, enrolled, state, horizon_slots=market.horizon_slots, terms=terms
        )

    def _chores(self) -> list[Chore]:
        return [self._follow_market()]

    def _after_step(self) -> None:
        if self._logged_slot != (slot := self.node.dispatched_slot) and slot in self.node.rounds:
            self._logged_slot, row = slot, self._row(slot)
            figures = {k: _rounded(v) for k, v in row._asdict().items() if k != "start_s"}
            arrivals = self.node.rounds[slot].arrivals
            log.info("dispatched", extra=facts(slot=slot, arrivals=arrivals, **figures))

    # The market.

    async def _follow_market(self) -> None:
        changed, offered_in = False, 0
        while True:
            for feed in (self._prices, self._weather):
                changed |= await asyncio.to_thread(feed.refresh)
            await self.runtime.drained()
            if self._between_rounds() and (changed or offered_in != self._next_slot):
                self._offer(changed)
                changed, offered_in, self._looked_at_prices = False, self._next_slot, True
                self.runtime.step()
            await asyncio.sleep(min(WATCH_S, self.node.programme.codebook.slot_s / 10))

    def _between_rounds(self) -> bool:
        codebook, now_ms = self.node.programme.codebook, self.runtime.clock()
        slot = codebook.round_slot(now_ms)
        if not self._looked_at_prices and slot not in self.node.market.positions:
            return True
        return self.node.dispatched_slot >= slot or now_ms + BID_ALLOWANCE_MS < codebook.cutoff_ms(
            slot
        )

    def _offer(self, changed: bool) -> None:
        """Keep one to two blocks bid ahead. A bid made earlier would miss what is yet learnt."""
        positions, slot_s = self.node.market.positions, self.node.programme.codebook.slot_s
        first, block = self._next_slot, min(self._market.horizon_slots, DAY_S // slot_s)
        if not changed and all(slot in positions for slot in range(first, first + block)):
            return
        slots = range(first, first + 2 * block)
        prices, ambient = self._prices.values(slots, slot_s), self._weather.values(slots, slot_s)
        if prices:
            self._withdraw_samples(first)
        elif (
            self._market.sample_prices and not self._prices.has_files and not self._had_real_prices
        ):
            prices = {each: samples.price_per_mwh(each, slot_s) for each in slots}
            prices = {each: price for each, price in prices.items() if each not in positions}
            self._last_sample_slot = slots[-1]
        for slot in positions.keys() & slots:
            # A corrected file corrects the facts. The bid stands.
            held = positions[slot]
            positions[slot] = held._replace(
                price_per_mwh=prices.get(slot, held.price_per_mwh),
                ambient_c=ambient.get(slot, held.ambient_c),
            )
        new = sorted(prices.keys() - positions.keys())
        for _, run in itertools.groupby(enumerate(new), lambda pair: pair[1] - pair[0]):
            self._bid([slot for _, slot in run], prices, ambient)

    def _withdraw_samples(self, first_slot: int) -> None:
        """For good: a folder that is emptied later must not bring them back."""
        self._had_real_prices, last = True, self._last_sample_slot
        if last >= first_slot:
            self.node.market.positions.remove(lambda slot, _: first_slot <= slot <= last)
            self._last_sample_slot = first_slot - 1

    def _bid(
        self, slots: list[int], prices: Mapping[int, float], ambient: Mapping[int, float]
    ) -> None:
        started = time.monotonic()
        ambient_c = None
        if all(slot in ambient for slot in slots):
            ambient_c = np.array([ambient[slot] for slot in slots])
        price_per_mwh = np.array([prices[slot] for slot in slots])
        self.node.set_prices(self.runtime.clock(), slots[0], price_per_mwh, ambient_c)
        source = "sample" if slots[0] <= self._last_sample_slot else "files"
        took_s = round(time.monotonic() - started, 2)
        log.info(
            "bid", extra=facts(first_slot=slots[0], slots=len(slots), prices=source, took_s=took_s)
        )

    # What operators see.

    def _troubles(self) -> list[str]:
        node, slot, troubles = self.node, self._next_slot, super()._troubles()
        position = node.market.positions.get(slot)
        needs_weather = any(each.needs_weather for each in node.programme.categories.values())
        if node.programme.weakness:
            troubles.append(node.programme.weakness)
        if node.listed_identity is None:
            troubles.append("The roster lists no key of this aggregator.")
        if position is None and self._looked_at_prices:
            troubles.append("No price is known for the next slot, so appliances run at once.")
        if position and slot <= self._last_sample_slot:
            troubles.append("These are made-up sample prices. Put a file in the prices folder.")
        if position and needs_weather and position.ambient_c is None:
            troubles.append("Thermostats need outdoor temperatures: add a weather file.")
        if (over_kw := self._over_limit_kw()) > 0:
            troubles.append(f"What cannot wait exceeds the fleet's limit by {over_kw:,.1f} kW.")
        return troubles

    def _over_limit_kw(self) -> float:
        slot = self.node.dispatched_slot
        limit_kw = self.node.market.terms.limit_kw(range(slot, slot + 1))
        load_kw = self._row(slot).expected_kw
        return (
            0.0 if limit_kw is None or load_kw is None else round(load_kw - float(limit_kw[0]), 1)
        )

    def _row(self, slot: int) -> SlotRow:
        position, round_ = self.node.market.positions.get(slot), self.node.rounds.get(slot)
        return SlotRow(
            slot * self.node.programme.codebook.slot_s,
            position.price_per_mwh if position else None,
            position.bid_kw if position else None,
            round_.expected_kw if round_ else None,
            len(round_.receipts) if round_ else None,
        )

    def snapshot(self) -> Snapshot:
        snapshot, node, last = super().snapshot(), self.node, self.node.dispatched_slot
        row, round_, first = self._row(last), node.rounds.get(last), self._next_slot
        noisy = " (noisy)" if node.programme.codebook.privacy == "dp" else ""
        ahead = next(n for n in itertools.count() if first + n not in node.market.positions)
        refused = self._prices.refused + self._weather.refused
        snapshot.readings += [
            Reading("expected_load_kw", "Expected load (kW)", row.expected_kw),
            Reading("bid_kw", "Bid (kW)", row.bid_kw),
            Reading("price_per_mwh", "Price (per MWh)", row.price_per_mwh),
            Reading("collectors_counted", "Collectors counted", row.collectors_counted),
            Reading("dispatched_slot", "Slot of the last dispatch", last or None),
            Reading("fallback", "Fell back (1 or 0)", bool(round_.fallback) if round_ else None),
            Reading("priced_slots", "Slots ahead with a price", ahead),
            Reading("files_refused_total", "Price and weather files refused", refused),
            # With noise these can fall, so they are not Prometheus counters.
            *(Reading(k, f"{k.capitalize()} so far{noisy}", n) for k, n in node.totals.items()),
        ]
        known = [
            slot
            for slot in range(first - SHOWN_SLOTS, first + SHOWN_SLOTS // 4)
            if slot in node.rounds or slot in node.market.positions
        ]
        if known:
            snapshot.slots = [self._row(slot) for slot in range(known[0], known[-1] + 2)]
        return snapshot


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (LookupError, OSError, ValueError):
        raise ValueError(f"timezone {name!r:.60} is no IANA name, such as Europe/Oslo") from None


def _rounded(value: float | None) -> float | None:
    """Adding zero takes the sign off a solver's -0.0."""
    return None if value is None else round(value, 2) + 0
