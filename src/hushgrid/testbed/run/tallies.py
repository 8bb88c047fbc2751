"""Each collector's tallies before any mask: ground truth, for checking an audit's answers."""

from typing import NamedTuple

import numpy as np

from hushgrid.nodes.node import Publish
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.network.driver import Observer


class TrueTally(NamedTuple):
    receipt: bytes
    cells: list[int]
    counts: list[int]


class TrueTallies(Observer):
    """Looks whenever a collector sends, since one that crashes forgets its tally."""

    def __init__(self, nodes: Assembly) -> None:
        self._nodes = nodes
        self._places = {name: at for at, name in enumerate(nodes.collector_names)}
        self.sent: dict[tuple[int, str], TrueTally] = {}
        """By slot and collector."""

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        if connection not in self._places:
            return
        made = self._nodes.collectors[self._places[connection]].node.tally
        if made and (made[0], connection) not in self.sent:
            slot, (receipt, vector) = made
            cells = np.flatnonzero(vector)
            self.sent[slot, connection] = TrueTally(receipt, cells.tolist(), vector[cells].tolist())
