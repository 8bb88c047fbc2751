"""An aggregator that wants the largest neighbourhood's tally, with as many allies as f allows."""

import secrets
from abc import abstractmethod
from collections import Counter
from itertools import product
from typing import Any

import numpy as np

from hushgrid.protocol import signed
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.messages import RECEIPT_BYTES, Batch, Receipts
from hushgrid.protocol.onion import CHECK_CELL, Cascade, Tally, shuffled
from hushgrid.protocol.outcomes import NOBODY, Opened, Outcome, Release, pack_members
from hushgrid.protocol.roster import AGGREGATOR
from hushgrid.protocol.vouching import VouchedCascade
from hushgrid.testbed.adversaries.base import Adversary

CALM_SLOTS = 4
"""At the end of the run, so that what was put off can still be counted."""

REPEATS = 7
"""How often in a row the victim is told that it was not counted."""

Fields = dict[str, Any]


class _OnBackbone(Adversary):
    def prepare(self) -> None:
        if self.codebook.privacy == "plain":
            raise ValueError("at privacy plain the aggregator reads every tally without lying")
        self.victim, *others = (
            name for name, _ in Counter(self.collector_of.values()).most_common()
        )
        self.allies = others[::-1][: max(self.codebook.withstood, 1)]
        self.active = self.slots[:-CALM_SLOTS]
        self.plot.collectors.extend(self.allies)

    def passes(self, receiver: str, topic: str, payload: bytes) -> bool:
        topics = self.programme.topics
        if topic not in (topics.inbox(receiver), topics.receipts, topics.aggregator):
            return True
        signer, _, body = signed.split(payload)
        fields = unpack(body)
        return fields["slot"] not in self.active or self.lets_pass(receiver, signer, fields)

    @abstractmethod
    def lets_pass(self, receiver: str, signer: str, message: Fields) -> bool:
        """Whether a message of the backbone gets through."""

    def aim_at_turns(self, hop: int, attempts: int) -> dict[int, int]:
        """Return, by slot, the first of so many attempts in which an ally is this hop."""
        turns: dict[int, int] = {}
        for slot, attempt in product(self.active, range(attempts)):
            if (
                slot not in turns
                and self.programme.roster.route(slot, attempt)[hop].name in self.allies
            ):
                turns[slot] = attempt
                self.aim(self.victim, slot, slot)
        return turns


class LyingReceipts(_OnBackbone):
    """What is in one total after another is the tally that was sent again."""

    name = "receipts"
    story = "the aggregator tells one collector, again and again, that its tally was not counted"

    def prepare(self) -> None:
        super().prepare()
        if self.codebook.edition == 1:
            # There its own word is enough.
            self.plot.collectors.clear()
        self._denied: set[int] = set()
        self._lied: set[tuple[int, int]] = set()
        for slot in self.active[: -REPEATS : REPEATS + 1]:
            self._denied.update(range(slot, slot + REPEATS))
            for sought in range(slot, slot + REPEATS - 1):
                self.aim(self.victim, sought, slot + REPEATS)

    def lets_pass(self, receiver: str, signer: str, message: Fields) -> bool:
        slot, attempt = message["slot"], message.get("attempt", 0)
        says_counted = signer == AGGREGATOR and (message.get("ids") or message.get("members"))
        if receiver != self.victim or slot not in self._denied or not says_counted:
            return True
        header = self.programme.cascade(slot, attempt).header
        self.send_as(AGGREGATOR, receiver, Receipts(header[0], slot, (), forgotten=False))
        if self.codebook.edition > 1 and (slot, attempt) not in self._lied:
            self._lied.add((slot, attempt))
            self.send_as(AGGREGATOR, receiver, Opened(*header, NOBODY))
            for ally in self.allies:
                self.send_as(ally, receiver, Outcome(*header, NOBODY))
        return False


class LastMix(_OnBackbone):
    """If both attempts' totals can be opened, their difference is the victim's tally."""

    name = "last-mix"
    story = (
        "a last mix keeps a full batch to itself, and the broker drops one collector from the retry"
    )

    def prepare(self) -> None:
        super().prepare()
        self._turns = self.aim_at_turns(self.codebook.mixes - 1, self.codebook.attempts - 1)

    def lets_pass(self, receiver: str, signer: str, message: Fields) -> bool:
        turn, attempt = self._turns.get(message["slot"]), message.get("attempt")
        if turn is None or attempt is None:
            return True
        if message["type"] == "submission":
            return attempt == turn or (attempt > turn and signer != self.victim)
        last = self.programme.roster.route(message["slot"], turn)[-2].name
        return attempt != turn or signer != last


class FirstMix(_OnBackbone):
    """A total of the victim's tally and empty ones is the victim's tally."""

    name = "first-mix"
    story = "a first mix keeps one collector's packet, and swaps all others for empty ones"

    def prepare(self) -> None:
        super().prepare()
        self._turns = self.aim_at_turns(0, self.codebook.attempts)
        # In every third turn it forges nothing, and only shrinks the batch as far as is allowed.
        self._shrunk = set(list(self._turns)[2::3])
        crowd = dict.fromkeys([self.victim, *self.allies, *self.programme.roster.numbers])
        self._smallest = list(crowd)[: self.codebook.min_batch]

    def lets_pass(self, receiver: str, signer: str, message: Fields) -> bool:
        slot, turn = message["slot"], self._turns.get(message["slot"])
        if turn is None or message["type"] != "submission" or message["attempt"] > turn:
            return True
        if message["attempt"] < turn:
            return False
        if slot in self._shrunk:
            return signer in self._smallest
        if signer == self.victim:
            self._swap(self.programme.cascade(slot, turn), receiver, message["packet"])
        return False

    def _swap(self, cascade: Cascade, ally: str, kept: bytes) -> None:
        identity = self._nodes.identities[ally]
        cells = np.zeros(cascade.cells, np.uint32)
        cells[CHECK_CELL] = 1
        empty = [Tally(secrets.token_bytes(RECEIPT_BYTES), cells) for _ in self._smallest[1:]]
        if isinstance(cascade, VouchedCascade):
            # It can vouch only in its allies' names, so it has to use them more than once.
            names = np.resize(self.allies, len(empty)).tolist()
            keys = [self._nodes.identities[name] for name in names]
            forged = list(map(cascade.wrap_as, names, keys, empty))
            layers = [cascade.peel(identity, 0, each) for each in (kept, *forged)]
            batch = Batch(*cascade.header, 1, shuffled([each.inner for each in layers]))
            share = cascade.seal_share(0, layers, np.zeros(cascade.cells, np.uint32))
            claimed = pack_members(range(len(layers)))
            self.send_as(ally, AGGREGATOR, Release(*cascade.header, claimed, share, ()))
        else:
            layers = [cascade.peel(identity, 0, each) for each in (kept, *map(cascade.wrap, empty))]
            batch = cascade.mix(0, layers, np.zeros(cascade.cells, np.uint32))
        self.send_as(ally, cascade.route[1].name, batch)
