"""What an appliance's driver sees of the home. Call it only from the driver's own event loop."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping

from hushgrid.deploy.config import LimitConfig, require_name
from hushgrid.deploy.home.averaging import HOLD_MS, SlotMeans
from hushgrid.model.category import Request
from hushgrid.nodes.hems import ApplianceStatus, Hems
from hushgrid.nodes.hems.limit import watts
from hushgrid.nodes.state import Stored
from hushgrid.protocol.messages import Ruling
from hushgrid.runtime.realtime import Runtime

MAX_METER_KW = 1000


class Home:
    """A running home. When a call returns, what it changed is on disk."""

    _ordered_limit_kw = Stored[float | None](None)

    def __init__(self, node: Hems, runtime: Runtime, limits: LimitConfig | None = None) -> None:
        self._node, self._runtime, self.state = node, runtime, node.state
        self._limits = limits or LimitConfig()
        slot_ms = node.programme.codebook.slot_ms
        self._household, self._submeter, self._chargers = (SlotMeans(slot_ms) for _ in range(3))
        self._other_kw = self._limits.unmetered_kw
        self._metered_until_ms: int | None = None
        self._appliances: dict[str, Appliance] = {}
        self._stepped = asyncio.Event()

    @property
    def name(self) -> str:
        return self._node.name

    @property
    def slot_s(self) -> int:
        return self._node.programme.codebook.slot_s

    @property
    def verdict(self) -> Ruling | None:
        """The latest verdict, with `period`, `verdict`, `reason` and `credit_cents`."""
        return next(reversed(self._node.verdicts), None)

    @property
    def limit_kw(self) -> float | None:
        """The limit in force: the lower of the configured one and the one that was set."""
        limits_kw = (self._limits.power_kw, self._ordered_limit_kw)
        return min((each for each in limits_kw if each is not None), default=None)

    @property
    def spare_kw(self) -> float:
        """What the limit leaves beside all that the home draws; infinite without one."""
        return self._node.spare_kw

    @property
    def unattended_kw(self) -> float:
        """What the limit leaves to appliances while nobody reads the meter."""
        limit_kw = self.limit_kw
        return math.inf if limit_kw is None else max(limit_kw - self._limits.unmetered_kw, 0)

    def set_limit(self, power_kw: float | None) -> None:
        """Keep the home within this power, also after a restart. None lifts it.

        Raises:
            ValueError: it is not a number of kW. Nothing changes.
        """
        self._ordered_limit_kw = None if power_kw is None else watts("a limit", power_kw) / 1000
        self._apply_limit()
        self._runtime.step()

    def appliance(self, name: str) -> "Appliance":
        """The name never leaves the home. Raises ValueError if it would not suit a topic."""
        require_name("the appliance's name", name)
        return self._appliances.setdefault(name, Appliance(self, name))

    def meter(self, household_kw: float | None = None, submeter_kw: float | None = None) -> None:
        """Pass on the power drawn now. Raises ValueError for a reading that cannot be one."""
        readings = (household_kw, submeter_kw)
        for each in readings:
            is_number = isinstance(each, int | float) and not isinstance(each, bool)
            if each is not None and not (is_number and abs(each) <= MAX_METER_KW):
                raise ValueError(f"a meter reading must be a number within ±{MAX_METER_KW} kW")
        now_ms = self._runtime.clock()
        if submeter_kw is not None:
            self._submeter.read(now_ms, submeter_kw)
        if household_kw is not None:
            self._household.read(now_ms, household_kw)
            self._other_kw = min(household_kw - self._node.drawn_kw, MAX_METER_KW)
            self._metered_until_ms = now_ms + HOLD_MS
            if self.limit_kw is not None:
                self._apply_limit()
                self._runtime.step()

    async def changed(self) -> None:
        """Wait until something may have changed, and for a second at most."""
        await self._stepped.wait()

    def _apply_limit(self) -> None:
        now_ms = self._runtime.clock()
        if self.limit_kw != self._node.limit_kw:
            self._node.set_limit(now_ms, self.limit_kw)
        if self.limit_kw is not None:
            self._node.set_other_load(now_ms, self._other_kw)

    def _after_step(self) -> None:
        now_ms = self._runtime.clock()
        if self._metered_until_ms is not None and now_ms >= self._metered_until_ms:
            self._other_kw, self._metered_until_ms = self._limits.unmetered_kw, None
            self._apply_limit()
        household = self._household.take_ended(now_ms)
        submeter = self._chargers.take_ended(now_ms) | self._submeter.take_ended(now_ms)
        for slot in sorted(household.keys() | submeter.keys()):
            self._node.record_meter(
                slot, household.get(slot, math.nan), submeter.get(slot, math.nan)
            )
        self._stepped.set()
        self._stepped.clear()


class Appliance:
    """One appliance of a home. Its request outlives the process."""

    def __init__(self, home: Home, name: str) -> None:
        self.name = name
        self._home, self._node, self._runtime = home, home._node, home._runtime

    @property
    def status(self) -> ApplianceStatus:
        return self._node.status(self.name)

    async def statuses(self) -> AsyncIterator[ApplianceStatus]:
        """Yield the status now, and again whenever it differs."""
        told = None
        while True:
            if (status := self.status) == told:
                await self._home.changed()
            else:
                told = status
                yield status

    def request(self, category: str, fields: Request) -> None:
        """Ask for a job, in place of any that is open.

        Raises:
            ValueError: the programme lacks the category, or a field is wrong. Nothing changes.
        """
        self._call(self._node.plug_in, category, fields)

    def cancel(self) -> None:
        """End the request, as when a car is unplugged."""
        self._call(self._node.unplug)

    def override(self) -> None:
        """Run the open request now, whatever is dispatched."""
        self._call(self._node.override)

    def sense(self, readings: Mapping[str, int]) -> None:
        """Pass on readings and feedback. Raises ValueError if the request cannot use them."""
        self._call(self._node.sense, readings)

    def allow_dimming(self, least_kw: float) -> None:
        """Let the home's limit lower its power this far, where it would switch it off."""
        self._call(self._node.allow_dimming, least_kw)

    def _call(self, method: Callable[..., None], *arguments: object) -> None:
        method(self._runtime.clock(), self.name, *arguments)
        self._runtime.step()
