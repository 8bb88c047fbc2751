"""A home as a service, with the drivers of its appliances beside it."""

import asyncio
import logging
import random
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hushgrid.deploy import samples
from hushgrid.deploy.enrolment.documents import Grant
from hushgrid.deploy.home.bridge import Bridge
from hushgrid.deploy.home.interface import Home
from hushgrid.deploy.home.ocpp.charger import Charger
from hushgrid.deploy.monitor.logs import Style, facts
from hushgrid.deploy.monitor.readings import Reading, Snapshot
from hushgrid.deploy.service import Chore, Service
from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State
from hushgrid.protocol.codebook import DAY_S
from hushgrid.protocol.keys import Identity

Driver = Callable[[Home], Chore]

OVERTAKEN = (
    "The collector has had reports under this home's keys that it did not send. Unless it has "
    "lost its database or been restored, a copy of its folder is running: stop that, or re-key."
)

log = logging.getLogger("hushgrid.hems")


def run_home(config_file: str | Path, *drivers: Driver) -> None:
    """Run a home, as `hushgrid node hems` does, until SIGTERM or Ctrl-C.

    Each driver is an `async` function of the `Home`. If one raises, the home stops with its error.

    Raises:
        InputError: the configuration, or a file that it names, is unusable.
    """
    style: Style | None = None if logging.root.handlers else "json"
    HomeService.serve(Path(config_file), drivers, log_style=style)


class HomeService(Service[Hems]):
    role = "hems"

    def __init__(self, config_file: Path, drivers: Sequence[Driver] = ()) -> None:
        super().__init__(config_file)
        self._home = Home(self.node, self.runtime, self.config.limit)
        self._drivers = list(drivers)
        self._chargers: list[Charger] = []
        for key, attach in (
            ("sample_car", self._attach_sample_car),
            ("ocpp", self._attach_chargers),
            ("home_assistant", self._attach_assistant),
        ):
            try:
                attach()
            except (InputError, ValueError) as error:
                self.close()
                place = "" if isinstance(error, InputError) else f"{config_file}: {key}."
                raise InputError(f"{place}{error}") from None

    def _attach_sample_car(self) -> None:
        if self.config.sample_car:
            if samples.CAR_CATEGORY not in self.node.programme.categories:
                raise InputError(
                    f"{self.config_file}: sample_car needs the category {samples.CAR_CATEGORY}"
                )
            self._drivers.append(_drive_sample_car)

    def _attach_chargers(self) -> None:
        if self.config.ocpp:
            # A home without a charger is spared the memory of its libraries.
            from hushgrid.deploy.home.ocpp.server import Server

            server = Server(self.config.ocpp, self._home, self.node, self.runtime)
            self._chargers += server.chargers.values()
            self._drivers.append(lambda _: server.run())

    def _attach_assistant(self) -> None:
        if assistant := self.config.home_assistant:
            chargers = {each.appliance.name: each.controls for each in self._chargers}
            bridge = Bridge(assistant, self._home, self.node, self.runtime, chargers)
            self._drivers.append(lambda _: bridge.run())

    def _build(self, identities: Sequence[Identity], enrolled: Programme, state: State) -> Hems:
        grant = self.grant
        assert grant.collector is not None
        # A home that has moved may have a collector that its first roster did not list.
        if grant.collector not in enrolled.roster.cards:
            enrolled = grant.programme()
        return Hems(grant.name, identities, enrolled, state, collector=grant.collector)

    def _identities(self, grant: Grant) -> list[Identity]:
        """Newer keys must wait for their grant, or the collector would not know them."""
        return [each for each in super()._identities(grant) if each.link_key == grant.link_key]

    def _can_move(self) -> bool:
        """A job that is under way would start again, so only endless requests are carried over."""
        return not self.node.verifiable_appliances

    def _troubles(self) -> list[str]:
        troubles, node, now_ms = super()._troubles(), self.node, self.runtime.clock()
        if node.overtaken_ms and now_ms - node.overtaken_ms < DAY_S * 1000:
            troubles.append(OVERTAKEN)
        if node.is_unanswered(now_ms):
            troubles.append("The collector does not acknowledge. Its operator can see why.")
        return troubles + [text for each in self._chargers for text in each.troubles()]

    def _inherit(self, former: State) -> None:
        super()._inherit(former)
        self.node.state.fields["ordered_limit_kw"] = former.fields.get("ordered_limit_kw")
        jobs: Mapping[int, Mapping[str, Any]] = former.table("jobs")
        for job in jobs.values():
            try:
                if not job["unplugged"]:
                    wish = job["appliance"], job["category"], job["request"]
                    self.node.plug_in(self.runtime.clock(), *wish)
            except ValueError as error:
                log.warning("a request was not carried over: %s", error)

    def _roster_topic(self) -> str:
        return self.node.programme.topics.local_roster(self.node.collector)

    async def _start(self) -> None:
        """When power returns to a street, its homes must not start what is overdue all at once."""
        codebook, due_ms = self.node.programme.codebook, self.node.wake_at()
        if due_ms and self.runtime.clock() - due_ms > codebook.slot_ms:
            wait_s = random.uniform(0, codebook.stagger_ms / 1000)
            log.info("waiting after an outage", extra=facts(wait_s=round(wait_s, 1)))
            await asyncio.sleep(wait_s)
        self._home._apply_limit()
        self.runtime.step()

    def _chores(self) -> list[Chore]:
        return [driver(self._home) for driver in self._drivers]

    def _after_step(self) -> None:
        self._home._after_step()

    def _clock_error_ms(self) -> int:
        return self.node.clock_error_ms

    def snapshot(self) -> Snapshot:
        snapshot, node = super().snapshot(), self.node
        statuses = [node.status(name) for name in self._home._appliances]
        shortfall_kwh = sum(each.shortfall_kwh for each in statuses)
        if node.limit_kw is not None:
            snapshot.readings.append(Reading("limit_kw", "The home's limit (kW)", node.limit_kw))
        snapshot.readings += [
            Reading("power_kw", "Power to draw (kW)", sum(each.power_kw for each in statuses)),
            Reading("shortfall_kwh", "Will be lacking at deadlines (kWh)", shortfall_kwh),
            Reading("requests_active", "Open requests", sum(each.active for each in statuses)),
            Reading("events_unacknowledged", "Events not yet acknowledged", node.unacknowledged),
        ]
        return snapshot


async def _drive_sample_car(home: Home) -> None:
    car = home.appliance("sample-car")
    async for status in car.statuses():
        if status.active:
            log.info("made-up car", extra=facts(power_kw=status.power_kw))
        else:
            await asyncio.sleep(random.uniform(0, min(4 * home.slot_s, 10)))
            car.request(samples.CAR_CATEGORY, samples.car_request(time.time(), home.slot_s))
