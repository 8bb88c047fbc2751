"""A small programme of real nodes in memory, whose network a test can watch and break."""

from functools import partial

import numpy as np

from hushgrid.model.schedulers import make_scheduler
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol import signed
from hushgrid.protocol.codec import unpack
from hushgrid.testbed.network.assembly import Assembly, tick_ms
from hushgrid.testbed.network.driver import Driver, Observer
from hushgrid.testbed.network.transport import MemoryTransport

FIRST_SLOT = 480_000
SLOT_S = 3600


def kind_of(topic, payload):
    """`up`, `down`, `meter`, `relay`, or the type of a backbone message."""
    levels = topic.split("/")[3:]
    if levels[0] == "n":
        return levels[2] if len(levels) == 4 else "relay"
    return body_of(payload)["type"]


def body_of(packet):
    return unpack(signed.split(packet).body)


class LossyTransport(MemoryTransport):
    """Loses the deliveries for which `lose(receiver, kind, payload)` holds."""

    lose = None

    def connect(self, connections, deliver):
        def filtered(receiver, topic, payload):
            if not (self.lose and self.lose(receiver, kind_of(topic, payload), payload)):
                deliver(receiver, topic, payload)

        super().connect(connections, filtered)


class Rig(Observer):
    def __init__(
        self,
        homes=5,
        collectors=5,
        categories=("deferrable",),
        scheduler="edf",
        prices=None,
        record=True,
        **codebook,
    ):
        self.codebook = draft_codebook(SLOT_S, dict.fromkeys(categories), collectors, **codebook)
        self.nodes = Assembly(self.codebook, collectors, homes)
        self.programme, self.topics = self.nodes.programme, self.nodes.programme.topics
        self.network = LossyTransport()
        self.sent = []
        self.slot = FIRST_SLOT
        start_ms = self.codebook.start_ms(FIRST_SLOT - 1)
        self.driver = Driver(self.network, start_ms, tick_ms(self.codebook), [self] * record)
        if isinstance(scheduler, str):
            scheduler = make_scheduler(scheduler)
        build = partial(Aggregator, scheduler=scheduler, horizon_slots=24, seed=1)
        self.nodes.launch(self.driver, np.arange(homes) % collectors, build, durable=True)
        self.homes = self.nodes.homes
        # Unless a test says otherwise, waiting is always cheaper.
        self.set_prices(np.linspace(100, 10, 48) if prices is None else prices)

    def published(self, now_ms, connection, publish):
        self.sent.append((now_ms, connection, publish))

    @property
    def aggregator(self):
        return self.nodes.aggregator.node

    def member(self, name):
        return self.driver.members[name]

    def set_prices(self, prices):
        self.aggregator.set_prices(self.driver.now_ms, self.slot, np.asarray(prices, float))
        self.driver.collect(self.nodes.aggregator)

    def act(self, home, method, *arguments):
        member = self.homes[home]
        getattr(member.node, method)(self.driver.clock(member), *arguments)
        self.driver.collect(member)

    def plug(self, home, hours=2, slack=4, appliance="car"):
        """A 7.2 kW car that can wait `slack` slots from the next one on."""
        deadline_s = (self.slot + hours + slack) * SLOT_S
        request = {"power_w": [7200], "duration_s": [hours * SLOT_S], "deadline_s": deadline_s}
        self.act(home, "plug_in", appliance, "deferrable", request)

    def run(self, slots=1, appliance="car"):
        """Run until each of the next slots has started. Returns the powers, slots × homes."""
        powers_kw = []
        for _ in range(slots):
            self.driver.run_until(self.codebook.start_ms(self.slot))
            powers_kw.append([home.node.status(appliance).power_kw for home in self.homes])
            self.slot += 1
        return np.array(powers_kw)

    def packets(self, kind):
        return [each for _, _, each in self.sent if kind_of(each.topic, each.payload) == kind]

    def inject(self, name, topic, payload):
        """Hand a node a packet. Returns the reasons that it newly counted, and what it sent."""
        member, sent = self.member(name), len(self.sent)
        before = member.node.rejects.copy()
        member.node.receive(self.driver.clock(member), topic, payload)
        self.driver.collect(member)
        return list((member.node.rejects - before).elements()), self.sent[sent:]

    def sign(self, name, message):
        return signed.sign(self.nodes.identities[name], name, message.encode())

    @property
    def outstanding(self):
        """Events that have not yet been counted for certain."""
        return sum(home.node.unacknowledged for home in self.homes) + sum(
            collector.node.ledger.outstanding for collector in self.nodes.collectors
        )
