"""A collector's turn as a mix, as far as the editions agree: taking a batch in and peeling it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from hushgrid.nodes.state import Stored
from hushgrid.nodes.timeline import BackboneNode
from hushgrid.protocol import noise
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import AttemptMessage, Batch, Submission
from hushgrid.protocol.onion import Cascade, Layer
from hushgrid.protocol.roster import AGGREGATOR


@dataclass
class _Gathering:
    cascade: Cascade
    layers: dict[str, Layer] = field(default_factory=dict)


class Mix(ABC):
    """Methods that take a message raise ProtocolError. A crash loses the packets gathered."""

    _mixed = Stored([0, 0])
    """The slot and attempt up to which this mix takes no more packets, under any roster."""

    def __init__(self, node: BackboneNode) -> None:
        self._node, self.state = node, node.state
        self._gathering: dict[tuple[int, int], _Gathering] = {}

    @abstractmethod
    def _hand_on(self, cascade: Cascade, hop: int, layers: list[Layer], came: Batch | None) -> None:
        """Pass on the peeled packets, which `came` in a batch unless this is the first mix."""

    def abandon(self) -> None:
        self._gathering.clear()

    def restored(self, slot: int) -> None:
        """Take no further part in the rounds up to `slot`, whose history is lost."""
        self.abandon()
        self._take_no_more(slot, self._node.programme.codebook.attempts)

    def resume_after(self, slot: int) -> None:
        """Be silent up to `slot`, and ready for the next, wherever the marks stood."""
        self.abandon()
        self._mixed = [slot, self._node.programme.codebook.attempts]

    def take(self, now_ms: int, signer: str, message: Submission | Batch) -> None:
        cascade = self._cascade(now_ms, signer, message)
        if isinstance(message, Submission):
            self._admit(cascade, signer, message)
        else:
            self._relay(cascade, signer, message)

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

    def _cascade(self, now_ms: int, signer: str, message: AttemptMessage) -> Cascade:
        cascade = self._node.programme.current_cascade(now_ms, message)
        if cascade.first_hop == cascade.hops or signer == AGGREGATOR:
            raise ProtocolError(Reason.MISADDRESSED, "this message has no place in a cascade")
        return cascade

    def _admit(self, cascade: Cascade, signer: str, submission: Submission) -> None:
        self._check_turn(cascade, 0)
        layer = cascade.peel(self._node.identity, 0, submission.packet)
        if layer.collector not in (None, cascade.roster.numbers[signer]):
            raise ProtocolError(Reason.FORGED, f"{signer} submits another's packet")
        key = (cascade.slot, cascade.attempt)
        gathering = self._gathering.setdefault(key, _Gathering(cascade))
        if signer in gathering.layers:
            raise ProtocolError(Reason.REPLAYED, f"a second packet from {signer}")
        gathering.layers[signer] = layer
        if len(gathering.layers) == len(cascade.roster.collectors):
            self._close(key)

    def _close(self, key: tuple[int, int]) -> None:
        gathering = self._gathering.pop(key)
        self._check_turn(gathering.cascade, 0)
        # A copy of another's packet would make that packet stand out further on.
        distinct = {layer.inner: layer for layer in gathering.layers.values()}
        self._hand_on(gathering.cascade, 0, list(distinct.values()), None)
        self._take_no_more(*key)

    def _relay(self, cascade: Cascade, signer: str, batch: Batch) -> None:
        if batch.hop >= cascade.hops or signer != cascade.route[batch.hop - 1].name:
            raise ProtocolError(Reason.MISADDRESSED, f"{signer} is not the mix before this one")
        self._check_turn(cascade, batch.hop)
        identity = self._node.identity
        layers: dict[bytes, Layer] = {}
        for packet in batch.packets:
            try:
                layer = cascade.peel(identity, batch.hop, packet)
                if layer.inner in layers:
                    raise ProtocolError(Reason.REPLAYED, "one packet twice in a batch")
                layers[layer.inner] = layer
            except ProtocolError as error:
                # An earlier mix has added this packet's mask, so the total would be noise.
                if cascade.codebook.masked:
                    raise
                self._node.reject(error)
        self._hand_on(cascade, batch.hop, list(layers.values()), batch)
        self._take_no_more(cascade.slot, cascade.attempt)

    def _check_turn(self, cascade: Cascade, hop: int) -> None:
        if cascade.route[hop].name != self._node.name:
            raise ProtocolError(Reason.MISADDRESSED, f"this collector is not mix {hop}")
        if [cascade.slot, cascade.attempt] <= self._mixed:
            raise ProtocolError(Reason.REPLAYED, "this attempt is over")

    def _take_no_more(self, slot: int, attempt: int) -> None:
        if [slot, attempt] > self._mixed:
            self._mixed = [slot, attempt]

    def _noise(self, cascade: Cascade) -> Vector:
        if cascade.codebook.privacy != "dp":
            return np.zeros(cascade.cells, np.uint32)
        scales = self._node.programme.layout.noise_scales(cascade.slot)
        return noise.sample(scales).astype(np.uint32)
