"""A collector that sends a tally again only on proof that no total can hold it.

The proof is f + 1 mixes' word that they have not released its masks and never will. One of them is
honest, so that mask stays on. The aggregator's word can make a collector forget, never repeat.
"""

from typing import TYPE_CHECKING

from hushgrid.nodes.collector.edition import CUT_OFF, Edition
from hushgrid.nodes.collector.edition2.mix import MOST_CHASED, DecidingMix
from hushgrid.nodes.collector.ledger import Doubt, Increments
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import SlotMessage
from hushgrid.protocol.onion import Tally
from hushgrid.protocol.outcomes import Inquiry, Key, Opened, Outcome, is_member, key_of
from hushgrid.protocol.roster import AGGREGATOR

if TYPE_CHECKING:
    from hushgrid.nodes.collector.machine import Collector


class Edition2(Edition):
    MESSAGES = (Outcome, Inquiry, Opened)

    def __init__(self, node: "Collector") -> None:
        super().__init__(node)
        self._rosters, self._doubts = node.rosters, node.ledger.with_mixes
        self.mix: DecidingMix = DecidingMix(node, node.rosters)
        self._answers: dict[Key, dict[str, bool]] = {}
        """For attempts in doubt, whether each mix heard from has released this collector's mask."""
        self._opened_slot = 0

    def send(self, slot: int, attempt: int, tally: Tally, increments: Increments) -> None:
        node = self._node
        version = node.programme.roster.version
        # Even an empty tally stays in doubt, or an inquiry would show that it held something.
        self._doubts[slot] = Doubt([version, attempt], increments)
        cascade = self._rosters.cascade(slot, version, attempt)
        self._submit(cascade, cascade.wrap_as(node.name, node.identity, tally))

    def follow_up(self, now_ms: int, slot: int, step: int) -> None:
        # Earlier slots are followed up once a round, and the slot under way at each attempt.
        since_slot = 0 if step == CUT_OFF else slot
        if step == CUT_OFF:
            self.mix.forget(slot - self._node.programme.codebook.receipt_slots)
            self._answers = {key: each for key, each in self._answers.items() if self._awaits(key)}
        self.mix.chase(now_ms, since_slot)
        for doubted in sorted(each for each in self._doubts if each >= since_slot)[-MOST_CHASED:]:
            key = (doubted, *self._doubts[doubted].sent_as)
            if self._is_refused(key):
                self._send_again(now_ms, key)
            elif self.mix.is_over(now_ms, key):
                heard = self._answers.get(key, {})
                self.mix.inquire(key, [mix for mix in self._rosters.mixes(key) if mix not in heard])

    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> None:
        if (signer == AGGREGATOR) != isinstance(message, Opened):
            raise ProtocolError(Reason.FORGED, f"{message.TYPE} signed by {signer}")
        if isinstance(message, Opened):
            self._hear_opened(message)
        elif isinstance(message, Outcome):
            self._hear_outcome(now_ms, signer, message)
        elif isinstance(message, Inquiry):
            self.mix.answer(now_ms, signer, key_of(message))

    def _hear_opened(self, opened: Opened) -> None:
        key = key_of(opened)
        self.mix.drop_release(key)
        if opened.slot in self._doubts:
            self._opened_slot = max(self._opened_slot, opened.slot)
        if self._awaits(key) and self._is_among(key, opened.members):
            self._counted(key)

    def _hear_outcome(self, now_ms: int, signer: str, outcome: Outcome) -> None:
        key = key_of(outcome)
        if signer not in self._rosters.mixes(key):
            raise ProtocolError(Reason.MISADDRESSED, f"{signer} is no mix of that attempt")
        self.mix.hear(signer, outcome)
        if not self._awaits(key):
            return
        answers = self._answers.setdefault(key, {})
        answers.setdefault(signer, self._is_among(key, outcome.members))
        if self._is_refused(key):
            self._send_again(now_ms, key)
        elif sum(answers.values()) >= 2:
            # Of f + 2 mixes, too few are left to refuse. They will see the total through.
            self._counted(key)

    def _awaits(self, key: Key) -> bool:
        return key[0] in self._doubts and self._doubts[key[0]].sent_as == list(key[1:])

    def _is_among(self, key: Key, members: bytes) -> bool:
        return is_member(members, self._rosters[key[1]].roster.numbers[self._node.name])

    def _is_refused(self, key: Key) -> bool:
        refusals = sum(not released for released in self._answers.get(key, {}).values())
        return refusals > self._rosters[key[1]].codebook.withstood

    def _counted(self, key: Key) -> None:
        del self._doubts[key[0]]
        self._node.tallies["counted"] += 1

    def _send_again(self, now_ms: int, key: Key) -> None:
        """Put a refused tally into its slot's next open attempt, or leave it to the next slot."""
        slot, _, refused = key
        codebook, tally = self._node.programme.codebook, self._tally_of(slot)
        increments = self._doubts[slot].increments
        later = range(refused + 1, codebook.attempts)
        attempt = next((each for each in later if now_ms < codebook.close_ms(slot, each)), None)
        if tally is None or attempt is None or slot <= self._opened_slot:
            del self._doubts[slot]
            self._ledger.send_again(increments)
        elif now_ms >= codebook.attempt_ms(slot, attempt):
            self.send(slot, attempt, tally, increments)
