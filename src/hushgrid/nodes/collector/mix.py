"""A collector's turn as a mix, and as a witness to the last mix."""

from dataclasses import dataclass, field

import numpy as np

from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Stored
from hushgrid.protocol import noise
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import AttemptMessage, Batch, Claim, Submission, Vote
from hushgrid.protocol.onion import Cascade, Layer

LAST_HOP = HOPS - 1


@dataclass
class _Gathering:
    cascade: Cascade
    layers: dict[str, Layer] = field(default_factory=dict)


@dataclass
class _Holding:
    cascade: Cascade
    batch: Batch
    votes: set[str] = field(default_factory=set)


class Mix:
    """Methods that take a message raise ProtocolError.

    Only what must never be done twice is stored: a crash costs the attempt and nothing else.
    """

    _mixed = Stored([0, 0])
    """The slot and attempt of the last batch handed on."""
    _voted_slot = Stored(0)

    def __init__(self, node: Node) -> None:
        self._node, self.state = node, node.state
        self._gathering: dict[tuple[int, int], _Gathering] = {}
        self._holding: _Holding | None = None

    def abandon(self) -> None:
        self._gathering.clear()
        self._holding = None

    def receive(self, now_ms: int, signer: str, message: AttemptMessage) -> None:
        cascade = self._node.programme.current_cascade(now_ms, message)
        if cascade.first_hop == HOPS or signer == cascade.route[HOPS].name:
            raise ProtocolError(Reason.MISADDRESSED, "this message has no place in a cascade")
        if isinstance(message, Submission):
            self._admit(cascade, signer, message)
        elif isinstance(message, Batch):
            self._relay(cascade, signer, message)
        elif isinstance(message, Claim):
            self._witness(cascade, signer)
        else:
            self._count_vote(cascade, signer)

    def wake_at(self) -> int | None:
        codebook = self._node.programme.codebook
        return min((codebook.close_ms(*key) for key in self._gathering), default=None)

    def wake(self, now_ms: int) -> None:
        for key in sorted(self._gathering):
            if self._node.programme.codebook.close_ms(*key) <= now_ms:
                try:
                    self._close(key)
                except ProtocolError as error:
                    self._node.reject(error)

    def _admit(self, cascade: Cascade, signer: str, submission: Submission) -> None:
        self._check_turn(cascade, 0)
        layer = cascade.peel(self._node.identity, 0, submission.packet)
        key = (cascade.slot, cascade.attempt)
        gathering = self._gathering.setdefault(key, _Gathering(cascade))
        if signer in gathering.layers:
            raise ProtocolError(Reason.REPLAYED, f"a second packet from {signer}")
        gathering.layers[signer] = layer
        if len(gathering.layers) == len(cascade.roster.collectors):
            self._close(key)

    def _close(self, key: tuple[int, int]) -> None:
        gathering = self._gathering.pop(key)
        cascade = gathering.cascade
        self._check_turn(cascade, 0)
        # A copy of another's packet would make that packet stand out further on.
        distinct = {layer.inner: layer for layer in gathering.layers.values()}
        self._hand_on(cascade, 0, list(distinct.values()), np.zeros(cascade.cells, np.uint32))

    def _relay(self, cascade: Cascade, signer: str, batch: Batch) -> None:
        if batch.hop == HOPS or signer != cascade.route[batch.hop - 1].name:
            raise ProtocolError(Reason.MISADDRESSED, f"{signer} is not the mix before this one")
        self._check_turn(cascade, batch.hop)
        identity = self._node.identity
        running = cascade.open_masks(identity, batch)
        layers: dict[bytes, Layer] = {}
        for packet in batch.packets:
            try:
                layer = cascade.peel(identity, batch.hop, packet)
                if layer.inner in layers:
                    raise ProtocolError(Reason.REPLAYED, "one packet twice in a batch")
                layers[layer.inner] = layer
            except ProtocolError as error:
                # The running sum already holds this packet's mask, so the total would be noise.
                if cascade.codebook.masked:
                    raise
                self._node.reject(error)
        self._hand_on(cascade, batch.hop, list(layers.values()), running)

    def _hand_on(self, cascade: Cascade, hop: int, layers: list[Layer], running: Vector) -> None:
        node, topics = self._node, self._node.programme.topics
        if cascade.codebook.privacy == "dp":
            scales = node.programme.layout.noise_scales(cascade.slot)
            running = running + noise.sample(scales).astype(np.uint32)
        batch = cascade.mix(hop, layers, running)
        self._mixed = [cascade.slot, cascade.attempt]
        if hop < LAST_HOP:
            node.publish(topics.inbox(cascade.route[hop + 1].name), node.signed(batch))
            return
        self._holding = _Holding(cascade, batch)
        claim = node.signed(Claim(*cascade.header))
        for witness in cascade.roster.witnesses(cascade.slot):
            node.publish(topics.inbox(witness), claim)

    def _check_turn(self, cascade: Cascade, hop: int) -> None:
        if cascade.route[hop].name != self._node.name:
            raise ProtocolError(Reason.MISADDRESSED, f"this collector is not mix {hop}")
        if [cascade.slot, cascade.attempt] <= self._mixed:
            raise ProtocolError(Reason.REPLAYED, "this attempt's batch has gone")

    # Two attempts can cover different collectors, and their totals could be subtracted. Each
    # witness votes once a slot, so at most one attempt ever gets a majority and leaves the mixes.

    def _witness(self, cascade: Cascade, signer: str) -> None:
        node = self._node
        is_witness = node.name in cascade.roster.witnesses(cascade.slot)
        if signer != cascade.route[LAST_HOP].name or not is_witness:
            raise ProtocolError(Reason.MISADDRESSED, "a claim between the wrong collectors")
        if cascade.slot <= self._voted_slot:
            raise ProtocolError(Reason.REPLAYED, "this slot's vote has been cast")
        vote = node.signed(Vote(*cascade.header))
        self._voted_slot = cascade.slot
        node.publish(node.programme.topics.inbox(signer), vote)

    def _count_vote(self, cascade: Cascade, signer: str) -> None:
        witnesses = cascade.roster.witnesses(cascade.slot)
        if signer not in witnesses or cascade.route[LAST_HOP].name != self._node.name:
            raise ProtocolError(Reason.MISADDRESSED, "a vote between the wrong collectors")
        held = self._holding
        # Votes beyond the majority are no fault.
        if held is None or held.cascade.header != cascade.header:
            return
        held.votes.add(signer)
        if 2 * len(held.votes) > len(witnesses):
            self._holding = None
            self._node.publish(
                self._node.programme.topics.aggregator, self._node.signed(held.batch)
            )
