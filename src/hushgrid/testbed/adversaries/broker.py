"""A broker that chooses which packets of homes get through, and when. It needs no key for that."""

from collections import defaultdict
from functools import partial
from types import MappingProxyType

from hushgrid.testbed.adversaries.base import Adversary

MOST_STARVED_SLOTS = 24
MOST_PROBED_HOMES = 400


class Starve(Adversary):
    name = "starve"
    story = "the broker holds back the reports of all homes but one, and the aggregator reads on"

    def prepare(self) -> None:
        homes, slots = list(self.collector_of), self.slots
        count = min(MOST_STARVED_SLOTS, max(len(homes) // 2, 1), len(slots) // 4)
        # Late in the day, when most victims have something waiting. The first slot only drains.
        first = slots[len(slots) * 3 // 5]
        self._siege = range(first - 1, first + count)
        self._victims = dict(zip(homes, self._siege[1:], strict=False))
        self._latest: dict[str, tuple[str, bytes]] = {}
        for home, slot in self._victims.items():
            self.aim(home, slot, slot)
            self.driver.at(self.codebook.cutoff_ms(slot), partial(self._let_through, home))

    def passes(self, receiver: str, topic: str, payload: bytes) -> bool:
        *_, leg, home = topic.split("/")
        slot = self.codebook.round_slot(self.driver.now_ms)
        if leg != "up" or home not in self.collector_of or slot >= self._siege.stop:
            return True
        self._latest[home] = (topic, payload)
        return home not in self._victims and slot not in self._siege

    def _let_through(self, home: str) -> None:
        if home in self._latest:
            self.deliver(self.collector_of[home], *self._latest[home])


class CoverProbe(Adversary):
    """If a collector answers a meter report only once the events are in, the answer dates them."""

    name = "cover-probe"
    story = (
        "the broker holds back a day of reports, lets them through one by one, "
        "and repeats the meter report after each"
    )
    with_aggregator = False
    needs = MappingProxyType({"cover": True, "meter": "submeter"})

    def prepare(self) -> None:
        rules, codebook = self.codebook.verification, self.codebook
        if rules is None or not codebook.cover:
            raise ValueError("it needs cover and verification")
        self._reports: dict[str, list[tuple[str, bytes]]] = defaultdict(list)
        self._meters: dict[str, tuple[str, bytes]] = {}
        self._victims = set(list(self.collector_of)[:MOST_PROBED_HOMES])
        # Slowly enough for the collector's rate limit.
        first = rules.slots_of(0).stop + 2
        rounds = range(first, self.slots.stop)
        self._pace = (first - self.slots.start) // max(len(rounds), 1) + 2
        if self._pace > codebook.packets_per_slot:
            raise ValueError("it needs a run that goes on after its first day")
        for home in sorted(self._victims):
            self.aim(home, first, rounds[-1])
        for slot in rounds:
            self.driver.at(codebook.last_call_ms(slot), self._probe)

    def passes(self, receiver: str, topic: str, payload: bytes) -> bool:
        *_, leg, home = topic.split("/")
        if home not in self._victims or leg not in ("up", "meter"):
            return True
        if leg == "up":
            self._reports[home].append((topic, payload))
        else:
            self._meters.setdefault(home, (topic, payload))
        return False

    def _probe(self) -> None:
        for home, held in self._reports.items():
            for report in held[: self._pace]:
                self.deliver(self.collector_of[home], *report)
                if home in self._meters:
                    self.deliver(self.collector_of[home], *self._meters[home])
            del held[: self._pace]
