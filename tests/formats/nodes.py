"""A programme folder's nodes, opened as services and run in memory at a time of our choice."""

import contextlib

from hushgrid.deploy.aggregator import AggregatorService
from hushgrid.deploy.collector import CollectorService
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.home.service import HomeService
from hushgrid.model.categories import CATEGORIES
from hushgrid.testbed.network.assembly import tick_ms
from hushgrid.testbed.network.driver import Driver
from tests.rig import LossyTransport

SERVICES = {each.role: each for each in (HomeService, CollectorService, AggregatorService)}
APPLIANCES = (*CATEGORIES, "car")


class Nodes(contextlib.ExitStack):
    """The clock stands at the start of the slot before `slot`, the next to run."""

    def __init__(self, folder, slot):
        super().__init__()
        self.slot, self.network, self.services = slot, LossyTransport(), {}
        for config in sorted(folder.glob(f"nodes/*/{CONFIG_FILE}")):
            service = SERVICES[read_config(config).role](config)
            self.callback(service.close)
            self.services[service.node.name] = service
        self.codebook = codebook = self["aggregator"].programme.codebook
        self.driver = Driver(self.network, codebook.start_ms(slot - 1), tick_ms(codebook))
        for name in self.services:
            self.driver.add(lambda _, name=name: self[name], durable=False)

    def __getitem__(self, name):
        return self.services[name].node

    def named(self, role):
        return {name: each.node for name, each in self.services.items() if each.role == role}

    def run(self):
        self.driver.run_until(self.codebook.start_ms(self.slot))
        self.slot += 1

    def powers_kw(self):
        """Of each appliance that has a request."""
        return {
            f"{name}/{appliance}": round(status.power_kw, 6)
            for name, home in self.named("hems").items()
            for appliance in APPLIANCES
            if (status := home.status(appliance)).active
        }

    def powers_in_silence_kw(self, slots):
        self.network.lose = lambda *_: True
        for name in ("aggregator", *self.named("collector")):
            self.driver.members[name].running = False
        for name in self.named("hems"):
            self.driver.collect(self.driver.members[name])
        return [self.run() or self.powers_kw() for _ in range(slots)]

    def contents(self):
        """What the nodes hold, as JSON would give it back."""
        aggregator = self["aggregator"]
        return {
            "powers_kw": self.powers_kw(),
            "homes": {
                name: {
                    "unacknowledged": home.unacknowledged,
                    "verdicts": [[each.period, each.verdict] for each in home.verdicts],
                }
                for name, home in self.named("hems").items()
            },
            "collectors": {
                name: {
                    "outstanding": collector.ledger.outstanding,
                    "in_doubt": sorted({*collector.ledger.in_doubt, *collector.ledger.with_mixes}),
                    "requests": {
                        home: [[each.id.hex(), each.category] for each in record.requests]
                        for home, record in collector.requests.homes.items()
                    },
                    "verdicts": {k: each.verdict for k, each in collector.verifier.rulings.items()},
                }
                for name, collector in self.named("collector").items()
            },
            "totals": aggregator.totals,
            "receipts": {str(k): len(each.receipts) for k, each in aggregator.rounds.items()},
            "bids_kw": {str(k): each.bid_kw for k, each in aggregator.market.positions.items()},
            "present": {
                name: round(each.present(), 6)
                for name, each in aggregator.controller.populations.items()
            },
        }
