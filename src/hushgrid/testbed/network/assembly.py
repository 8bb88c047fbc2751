"""Making a whole programme's keys and nodes, and putting them on a driver."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

from hushgrid.model.guard.transformer import Transformer
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.authority import Authority
from hushgrid.nodes.collector import Collector
from hushgrid.nodes.collector.guard import Forecast
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AGGREGATOR
from hushgrid.testbed.network.driver import Driver, Member

BuildAggregator = Callable[[Sequence[Identity], Programme, State | None], Aggregator]


class Neighbourhood(NamedTuple):
    """What a collector that guards is given. Without a forecast it learns one."""

    transformer: Transformer
    forecast: Forecast | None = None


def tick_ms(codebook: Codebook) -> int:
    """A clock step fine enough for every timer of the protocol."""
    return max(codebook.phase_ms // 4, 1)


class Assembly:
    """An authority, its roster, and the nodes that enrol with it. Keys are new each time.

    Raises:
        ValueError: so many collectors cannot run this codebook.
    """

    def __init__(self, codebook: Codebook, collectors: int, homes: int | None = None) -> None:
        # A name of its own keeps a run apart from others on the same broker.
        self.authority = Authority(f"run-{secrets.token_hex(4)}", Identity())
        self.collector_names = [f"c{index:02}" for index in range(collectors)]
        self.identities = {name: Identity() for name in (AGGREGATOR, *self.collector_names)}
        aggregator, *cards = (
            identity.card(name, codebook.suite) for name, identity in self.identities.items()
        )
        self.programme = self.authority.issue_roster(1, aggregator, cards, codebook, homes)
        self.collectors: list[Member[Collector]] = []
        self.homes: list[Member[Hems]] = []
        self.enrolled: dict[str, dict[str, list[bytes]]] = defaultdict(dict)

    def enrol(self, home: str, collector: str) -> Identity:
        """Make a home's keys, and put it on its collector's list."""
        identity = self.identities[home] = Identity()
        self.enrolled[collector][home] = [identity.link_key]
        return identity

    def launch(
        self,
        driver: Driver,
        collector_of: Sequence[int],
        build_aggregator: BuildAggregator = Aggregator,
        *,
        homes_per_connection: int = 1,
        durable: bool = False,
        guests: Mapping[str, tuple[Hems, bytes]] | None = None,
        neighbourhoods: Sequence[Neighbourhood] = (),
    ) -> None:
        """Start the nodes, with a home for each entry of `collector_of`, and enrol them.

        `guests` are homes made elsewhere, by name, each with its public link key.
        `neighbourhoods` are for the collectors, in order, if the codebook has a guard.
        """
        programme = self.programme
        self.aggregator = driver.add(
            partial(build_aggregator, [self.identities[AGGREGATOR]], programme), durable=durable
        )
        for name, known in zip_longest(self.collector_names, neighbourhoods):
            build_collector = partial(Collector, name, [self.identities[name]], programme)
            if known:
                build_collector = partial(build_collector, forecast=known.forecast)
            collector_member = driver.add(build_collector, durable=durable)
            if known and collector_member.node.guard:
                collector_member.node.guard.set_transformer(known.transformer)
            self.collectors.append(collector_member)
        for index, place in enumerate(collector_of):
            name, collector = home_name(index), self.collector_names[place]
            group = len(self.enrolled[collector]) // homes_per_connection
            connection = name if homes_per_connection == 1 else f"{collector}-homes{group}"
            if guests and name in guests:
                guest, link_key = guests[name]
                self.enrolled[collector][name] = [link_key]
                build_home = partial(_unchanged, guest)
            else:
                identities = [self.enrol(name, collector)]
                build_home = partial(Hems, name, identities, programme, collector=collector)
            self.homes.append(driver.add(build_home, connection, durable=durable))
        driver.start()
        driver.send(self.authority.announce(programme))
        for name in self.collector_names:
            driver.send(self.authority.enrol(1, name, self.enrolled[name]))
        driver.run_until(driver.now_ms)


def _unchanged(guest: Hems, _: State | None) -> Hems:
    """A guest keeps its own state, so a simulated crash leaves it as it was."""
    return guest


def home_name(index: int) -> str:
    return f"home{index:04}"
