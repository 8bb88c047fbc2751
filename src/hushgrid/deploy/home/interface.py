"""What an appliance's driver sees of the home. Call it only from the driver's own event loop."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Mapping

from hushgrid.deploy.config import require_name
from hushgrid.deploy.home.averaging import SlotMeans
from hushgrid.model.category import Request
from hushgrid.nodes.hems import ApplianceStatus, Hems
from hushgrid.protocol.messages import Ruling
from hushgrid.runtime.realtime import Runtime

MAX_METER_KW = 1000


class Home:
    """A running home. When a call returns, what it changed is on disk."""

    def __init__(self, node: Hems, runtime: Runtime) -> None:
        self._node, self._runtime = node, runtime
        self._meters = [SlotMeans(node.programme.codebook.slot_ms) for _ in range(2)]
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
        for meter, power_kw in zip(self._meters, readings, strict=True):
            if power_kw is not None:
                meter.read(self._runtime.clock(), power_kw)

    async def changed(self) -> None:
        """Wait until something may have changed, and for a second at most."""
        await self._stepped.wait()

    def _after_step(self) -> None:
        household, submeter = (each.take_ended(self._runtime.clock()) for each in self._meters)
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
        """Pass on a thermostat's readings. Raises ValueError if the request cannot use them."""
        self._call(self._node.sense, readings)

    def _call(self, method: Callable[..., None], *arguments: object) -> None:
        method(self._runtime.clock(), self.name, *arguments)
        self._runtime.step()
