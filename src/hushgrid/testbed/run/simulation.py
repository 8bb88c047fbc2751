"""Playing a world through the nodes, slot by slot."""

import contextlib
import gc
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.schedulers import make_scheduler
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.aggregator.machine import Round
from hushgrid.protocol.codebook import DAY_S
from hushgrid.runtime.brokers import open_broker
from hushgrid.testbed.adversaries import ADVERSARIES
from hushgrid.testbed.network.assembly import Assembly, home_name, tick_ms
from hushgrid.testbed.network.driver import Driver, Observer
from hushgrid.testbed.network.faults import Injector, load_faults
from hushgrid.testbed.network.mqtt import MqttTransport
from hushgrid.testbed.network.transport import MemoryTransport
from hushgrid.testbed.run.appliances import Appliances
from hushgrid.testbed.run.guarding import guarded_neighbourhoods
from hushgrid.testbed.run.guest import ExternalHome, external_home
from hushgrid.testbed.run.loads import Loads
from hushgrid.testbed.run.meters import Meters
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.run.traffic import Traffic
from hushgrid.testbed.run.world import World
from hushgrid.testbed.views import ViewRecorder


class Progress:
    """Hears how a run is going, and says nothing unless a subclass does."""

    def started(self, broker: str, slots: int) -> None:
        """The broker is up."""

    def advanced(self) -> None:
        """A slot has run."""


@contextlib.contextmanager
def _seldom_collected() -> Iterator[None]:
    """Left alone, Python spends a fifth of a large run searching its nodes for garbage."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000, 50)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


class Simulation:
    """Construct it, which checks every input, and `run` it once. Raises InputError."""

    @_seldom_collected()
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.faults = load_faults(scenario.faults) if scenario.faults else None
        self.world = World(scenario)
        try:
            self._scheduler = make_scheduler(scenario.scheduler)
            self.nodes = Assembly(self.world.codebook, scenario.collectors, scenario.homes)
        except ValueError as error:
            raise InputError(f"scenario: {error}") from None
        self._demands = self.world.demands
        self.traffic = Traffic(self.world.codebook)
        self.injected: Counter[str] = Counter()
        self.groups: list[Appliances] = []
        self.guest: ExternalHome | None = None
        self.rounds: dict[int, Round] = {}
        self.bid_kw, self.regulation_kw = np.zeros((2, len(self.world.slots)))

    def run(
        self,
        views: Path | None = None,
        progress: Progress | None = None,
        observers: Sequence[Observer] = (),
    ) -> None:
        """Run every slot, recording the parties' views in the folder `views` if it is given."""
        world, progress = self.world, progress or Progress()
        watching = [self.traffic, *observers]
        with _seldom_collected(), contextlib.ExitStack() as stack:
            if views:
                recorder = ViewRecorder(views, self.nodes.programme, self.nodes.identities)
                stack.callback(recorder.flush)
                watching.append(recorder)
            self.broker, endpoint = stack.enter_context(open_broker(self.scenario.broker))
            progress.started(self.broker, len(world.slots))
            transport = MqttTransport(endpoint) if endpoint else MemoryTransport()
            start_ms = world.codebook.start_ms(world.slots.start - 1)
            self.driver = Driver(transport, start_ms, tick_ms(world.codebook), watching)
            stack.callback(self.driver.close)
            if self.scenario.external_client is not None:
                self.guest = stack.enter_context(self._invite(self.scenario.external_client))
            self._launch()
            if self.scenario.adversary:
                self._unleash(self.scenario.adversary, views)
            self._schedule_cutoff(world.slots.start)
            for slot in world.slots:
                self._play(slot)
                progress.advanced()

    def _invite(self, command: str) -> contextlib.AbstractContextManager[ExternalHome]:
        """Let an external client be the first home that has an appliance."""
        home = min((int(each.home.min()) for each in self._demands if each.home.size), default=0)
        categories = [each.category.name for each in self._demands if home in each.home]
        collector = self.nodes.collector_names[self.world.collector_of[home]]
        return external_home(
            command, self.nodes, home_name(home), collector, categories, self.driver.now_ms
        )

    def _unleash(self, name: str, views: Path | None) -> None:
        try:
            adversary = ADVERSARIES[name](self.nodes, self.driver, self.world.slots)
        except ValueError as error:
            raise InputError(f"adversary {name}: {error}") from None
        if views:
            adversary.plot.write(views)

    def _launch(self) -> None:
        world, scenario, nodes, driver = self.world, self.scenario, self.nodes, self.driver
        nodes.launch(
            driver,
            world.collector_of.tolist(),
            partial(
                Aggregator,
                scheduler=self._scheduler,
                forecast=world.forecast if scenario.forecast == "fitted" else None,
                horizon_slots=scenario.horizon_slots,
                terms=world.terms,
                seed=scenario.seed,
            ),
            homes_per_connection=scenario.homes_per_connection,
            durable=self.faults is not None,
            guests={self.guest.name: (self.guest, self.guest.link_key)} if self.guest else None,
            neighbourhoods=guarded_neighbourhoods(world),
        )
        self._offered = world.slots.start
        self._offer(world.slots.start)
        self.groups = [Appliances(each, world, driver, nodes.homes) for each in self._demands]
        self.loads = Loads(world, self.groups)
        rules = world.codebook.verification
        self.meters = Meters(world, rules, nodes, driver, self.groups) if rules else None
        self._margin_ms = 0
        if self.faults:
            injector = Injector(self.faults, driver, world.codebook, world.slots, scenario.seed)
            self.injected, self._margin_ms = injector.injected, injector.margin_ms

    def _offer(self, slot: int) -> None:
        """Publish prices as a day-ahead market does: a day at a time, a day before they apply.

        Each lot ends at noon, when few appliances are waiting.
        """
        world, aggregator, slot_s = self.world, self.nodes.aggregator, self.scenario.slot_s
        first = self._offered
        if first not in world.slots or first - slot > DAY_S // slot_s or not aggregator.running:
            return
        noons = (day.slots(slot_s).stop for day in world.days[:-1])
        self._offered = next((each for each in noons if each > first), world.slots.stop)
        steps = slice(first - world.slots.start, self._offered - world.slots.start)
        aggregator.node.set_prices(
            self.driver.clock(aggregator),
            first,
            world.price_per_mwh[steps],
            world.ambient_c[steps],
            self.scenario.regulation_price_per_mwh,
        )
        self.driver.collect(aggregator)

    def _schedule_cutoff(self, slot: int) -> None:
        def act() -> None:
            self.nodes.aggregator.node.regulation_signal = self.world.signal_at_round(slot)
            for group in self.groups:
                group.owners_act(slot)

        # Early enough that every home's clock, however skewed, puts it before the cut-off.
        self.driver.at(self.world.codebook.cutoff_ms(slot) - self._margin_ms - 1, act)

    def _play(self, slot: int) -> None:
        codebook, driver = self.world.codebook, self.driver
        start_ms = codebook.start_ms(slot) + self._margin_ms
        driver.run_until(start_ms)
        if slot in self.nodes.aggregator.node.rounds:
            self.rounds[slot] = self.nodes.aggregator.node.rounds[slot]
        if position := self.nodes.aggregator.node.market.positions.get(slot):
            at = slot - self.world.slots.start
            self.bid_kw[at], self.regulation_kw[at] = position.bid_kw or 0, position.regulation_kw
        self._offer(slot)
        if slot + 1 in self.world.slots:
            self._schedule_cutoff(slot + 1)
        sensing = [group for group in self.groups if group.rooms or group.cars]
        for group in self.groups:
            group.begin(slot)
            if group not in sensing:
                group.run(slot, codebook.slot_s)
        steps = math.ceil(codebook.slot_s / self.scenario.sense_s) if sensing else 0
        # The run ends before the round for the slot after its last.
        last_ms = codebook.cutoff_ms(self.world.slots.stop) - self._margin_ms - 1
        for step in range(steps):
            driver.run_until(min(start_ms + step * codebook.slot_ms // steps, last_ms))
            for group in sensing:
                group.sense()
                group.run(slot, codebook.slot_s / steps)
        self.loads.record(slot)
        if self.meters:
            self.meters.read(slot)
