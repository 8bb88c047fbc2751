"""A mix that keeps its masks until the attempt is decided, and signs one outcome for good.

    no batch --deadline, when asked--------------------------------> void
    no batch --batch--> holding --the one it follows has released--> released --opened--> kept
                        holding --any void; the decider's deadline-> void

The last mix releases at once. The *decider*, which is the mix before it, follows the last mix, and
all others follow the decider. Only the decider may give up on a batch that it has handed on: if
others could, they would strand the masks of those that had released.

A void is not stored. It is any attempt up to `_mixed` that has no `Turn` and is not forgotten.
"""

from typing import NamedTuple

from hushgrid.nodes.collector.mix import Mix
from hushgrid.nodes.rosters import Rosters
from hushgrid.nodes.state import Stored, Table
from hushgrid.nodes.timeline import BackboneNode
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import Batch
from hushgrid.protocol.onion import Cascade, Layer, shuffled
from hushgrid.protocol.outcomes import NOBODY, Inquiry, Key, Outcome, Release, key_of

MOST_CHASED = 64
"""How many unsettled attempts a collector follows up in one round, the newest first."""


class Turn(NamedTuple):
    """An attempt whose batch this mix has taken. Signed at once, it outlasts a change of keys."""

    members: bytes
    outcome: bytes
    release: bytes | None
    """None once the aggregator has the total, or can never have it."""
    released: bool = False
    """Until then, neither packet may leave."""


class DecidingMix(Mix):
    _silent_slot = Stored(0)
    """Up to this slot the mix may have forgotten a release, so it calls nothing void."""

    def __init__(self, node: BackboneNode, rosters: Rosters) -> None:
        super().__init__(node)
        self._rosters = rosters
        self._turns: Table[Key, Turn] = node.state.table("turns", lambda row: Turn(*row))
        self._asked: dict[str, Key] = {}
        """Each collector's latest inquiry that has no answer yet."""

    def restored(self, slot: int) -> None:
        super().restored(slot)
        self.forget(slot + 1)
        self._silent_slot = max(self._silent_slot, slot)

    def resume_after(self, slot: int) -> None:
        super().resume_after(slot)
        self._silent_slot = slot

    def forget(self, before_slot: int) -> None:
        if old := [slot for slot, _, _ in self._turns if slot < before_slot]:
            self._silent_slot = max(self._silent_slot, *old)
            self._turns.remove(lambda key, _: key[0] < before_slot)

    def _hand_on(self, cascade: Cascade, hop: int, layers: list[Layer], came: Batch | None) -> None:
        node, key = self._node, (cascade.slot, cascade.roster.version, cascade.attempt)
        cascade, is_last = self._rosters.cascade(*key), hop == cascade.hops - 1
        members, packets = cascade.members(layers), shuffled([layer.inner for layer in layers])
        share = cascade.seal_share(hop, layers, self._noise(cascade))
        release = Release(*cascade.header, members, share, packets if is_last else ())
        outcome = Outcome(*cascade.header, members)
        self._turns[key] = Turn(members, node.signed(outcome), node.signed(release))
        if is_last:
            self._release(key)
        else:
            batch = Batch(*cascade.header, hop + 1, packets)
            self._tell([cascade.route[hop + 1].name], node.signed(batch))

    def hear(self, signer: str, outcome: Outcome) -> None:
        """Take the outcome of one of the attempt's mixes."""
        key = key_of(outcome)
        turn = self._turns.get(key)
        if turn is None:
            return
        *_, decider, last = self._rosters.mixes(key)
        if outcome.members != turn.members:
            if turn.released:
                self.drop_release(key)
            else:
                self._void(key)
        elif not turn.released and signer == (last if self._node.name == decider else decider):
            self._release(key)

    def drop_release(self, key: Key) -> None:
        """Stop offering the aggregator a release that it has, or cannot use."""
        if (turn := self._turns.get(key)) and turn.released and turn.release:
            self._turns[key] = turn._replace(release=None)

    def answer(self, now_ms: int, asker: str, key: Key) -> None:
        """Send a collector the outcome, now or as soon as there is one."""
        if key not in self._turns and key[0] <= self._silent_slot:
            raise ProtocolError(Reason.STALE, f"this mix no longer knows slot {key[0]}")
        self._asked[asker] = key
        self._expire(now_ms, key)

    def chase(self, now_ms: int, since_slot: int) -> None:
        """Repeat what the unsettled attempts that are past their deadline still need."""
        node = self._node
        unsettled = [key for key, turn in self._turns.items() if turn.release]
        overdue = [key for key in unsettled if key[0] >= since_slot and self.is_over(now_ms, key)]
        for key in sorted(overdue)[-MOST_CHASED:]:
            self._expire(now_ms, key)
            if turn := self._turns.get(key):
                if turn.released and turn.release:
                    node.publish(node.programme.topics.aggregator, turn.release)
                self.inquire(key, [name for name in self._rosters.mixes(key) if name != node.name])
        for key in set(self._asked.values()):
            self._expire(now_ms, key)

    def inquire(self, key: Key, mixes: list[str]) -> None:
        self._tell(mixes, self._node.signed(Inquiry(self._node.programme.roster.programme, *key)))

    def is_over(self, now_ms: int, key: Key) -> bool:
        """Whether an attempt's deadline has passed, which is when the next one begins."""
        slot, _, attempt = key
        return now_ms >= self._node.programme.codebook.attempt_ms(slot, attempt + 1)

    def _expire(self, now_ms: int, key: Key) -> None:
        """Void the attempt if it is over and this mix may, and answer those who have asked."""
        turn, is_over = self._turns.get(key), self.is_over(now_ms, key)
        if turn is None:
            if is_over and key[0] > self._silent_slot and key in self._asked.values():
                self._take_no_more(key[0], key[2])
                self._announce(key, self._signed_void(key), [])
        elif turn.released:
            self._announce(key, turn.outcome, [])
        elif is_over and self._node.name == self._rosters.mixes(key)[-2]:
            self._void(key)

    def _release(self, key: Key) -> None:
        node = self._node
        turn = self._turns[key] = self._turns[key]._replace(released=True)
        *followers, decider, last = self._rosters.mixes(key)
        self._announce(key, turn.outcome, {last: [decider], decider: followers}.get(node.name, []))
        if turn.release:
            node.publish(node.programme.topics.aggregator, turn.release)

    def _void(self, key: Key) -> None:
        del self._turns[key]
        others = [name for name in self._rosters.mixes(key) if name != self._node.name]
        self._announce(key, self._signed_void(key), others)

    def _signed_void(self, key: Key) -> bytes:
        self._node.note_used(key[0])
        void = Outcome(self._node.programme.roster.programme, *key, NOBODY)
        return signed.sign(self._rosters.identity(key[1]), self._node.name, void.encode())

    def _announce(self, key: Key, outcome: bytes, mixes: list[str]) -> None:
        """Send an outcome to these mixes, and to all who wait for it."""
        askers = [name for name, asked in self._asked.items() if asked == key]
        for name in askers:
            del self._asked[name]
        self._tell(list(dict.fromkeys([*mixes, *askers])), outcome)

    def _tell(self, collectors: list[str], packet: bytes) -> None:
        for name in collectors:
            self._node.publish(self._node.programme.topics.inbox(name), packet)
