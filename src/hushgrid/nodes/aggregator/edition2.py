"""Edition 2 at the aggregator: a total opens when every mix of an attempt has released."""

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hushgrid.nodes.aggregator.counting import Total, add_up
from hushgrid.nodes.aggregator.edition import Edition
from hushgrid.nodes.state import Stored, Table
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import SlotMessage
from hushgrid.protocol.outcomes import Key, Opened, Release, key_of

if TYPE_CHECKING:
    from hushgrid.nodes.aggregator.machine import Aggregator

MOST_HELD = 128
"""How many releases of one mix are held while the others' are awaited. Mixes send them again."""


class _Part(NamedTuple):
    members: bytes
    total: Total
    """The last mix's masked tallies, or none, less this mix's masks."""


class Edition2(Edition):
    MESSAGES = (Release,)

    _unopenable_slot = Stored(0)
    """Up to this slot it is forgotten which totals were opened, so none is opened any more."""
    _most_unopenable = Stored(0)
    """How far that went while the clock was ahead."""

    def __init__(self, node: "Aggregator") -> None:
        super().__init__(node)
        self._rosters = node.rosters
        self._opened: Table[Key, bytes] = node.state.table("opened")
        self._parts: dict[str, dict[Key, _Part]] = defaultdict(dict)
        """By mix."""

    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> tuple[int, Total] | None:
        assert isinstance(message, Release)
        node, key = self._node, key_of(message)
        topics, mixes = node.programme.topics, self._rosters.mixes(key)
        if not self._unopenable_slot < message.slot <= node.programme.codebook.round_slot(now_ms):
            raise ProtocolError(Reason.STALE, f"a release for slot {message.slot}")
        if signer not in mixes:
            raise ProtocolError(Reason.MISADDRESSED, f"{signer} is no mix of that attempt")
        if key in self._opened:
            node.publish(topics.inbox(signer), self._acknowledgement(key, self._opened[key]))
            return None
        held = self._parts[signer]
        if key not in held:
            held[key] = self._open(mixes.index(signer), message)
        if len(held) > MOST_HELD:
            del held[next(iter(held))]
        parts = [self._parts[mix].get(key) for mix in mixes]
        if not all(part and part.members == message.members for part in parts):
            return None
        node.publish(topics.receipts, self._acknowledgement(key, message.members))
        self._opened[key] = message.members
        totals = [self._parts[mix].pop(key).total for mix in mixes]
        # Narrowing to 32 bits wraps, which is what takes the masks off.
        cells = np.sum([each.cells for each in totals], axis=0).astype(np.int32).astype(np.int64)
        return message.slot, Total(totals[-1].receipts, cells)

    def closed(self, slot: int) -> None:
        oldest = slot - self._node.programme.codebook.receipt_slots
        if old := [each for each, _, _ in self._opened if each < oldest]:
            self._unopenable_slot = max(self._unopenable_slot, *old)
            self._opened.remove(lambda key, _: key[0] < oldest)

    def resume_after(self, slot: int) -> None:
        """The totals of slots that are sat out can still be opened, unless some were forgotten."""
        self._most_unopenable = max(self._most_unopenable, self._unopenable_slot)
        self._unopenable_slot = min(self._most_unopenable, slot)

    def _open(self, hop: int, release: Release) -> _Part:
        cascade = self._rosters.cascade(*key_of(release))
        identity = self._rosters.identity(release.roster)
        count = int.from_bytes(release.members).bit_count()
        cascade.check_size(count)
        if len(release.packets) != (count if hop == cascade.hops - 1 else 0):
            raise ProtocolError(Reason.MALFORMED, "only the last mix sends packets, one a member")
        tallies = [cascade.open_tally(identity, packet) for packet in release.packets]
        share = cascade.open_share(identity, hop, release.masks)
        return _Part(release.members, add_up(tallies, share))

    def _acknowledgement(self, key: Key, members: bytes) -> bytes:
        node = self._node
        return node.signed(Opened(node.programme.roster.programme, *key, members))
