"""Real collectors on edition 2, against a seeded adversary that owns the network.

It holds the keys of the aggregator and of f collectors. It drops, delays and repeats packets, skews
clocks, has nodes restart or be restored, and signs whatever its keys allow, differently for each
listener. What it could open is then worked out from the bytes that honest nodes sent, and not from
what their messages claim. HUSHGRID_SOAK=1 runs many more seeds, and plants more flaws.
"""

import copy
import os
import random
from collections import Counter, defaultdict

import msgpack
import numpy as np
import pytest

from hushgrid.nodes.authority import draft_codebook
from hushgrid.nodes.collector import Collector
from hushgrid.nodes.collector.edition2.mix import DecidingMix
from hushgrid.nodes.collector.edition2.sender import Edition2
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.state import State
from hushgrid.protocol import masks, signed, vouching
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.messages import Batch, Receipts, Submission
from hushgrid.protocol.onion import Tally
from hushgrid.protocol.outcomes import Inquiry, Opened, Outcome, Release, key_of, pack_members
from hushgrid.protocol.schema import decode
from hushgrid.testbed.network.assembly import Assembly, tick_ms
from tests.rig import FIRST_SLOT, SLOT_S

pytestmark = pytest.mark.soak
SOAK = bool(os.environ.get("HUSHGRID_SOAK"))
SEEDS = 400 if SOAK else 8
SLOTS = 5
FIRST_CELL = 4
KNOWN_SEED = bytes(32)
"""All the adversary's own masks come from this seed, so that they are easily taken off."""


class Game:
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        f = 2 if seed % 4 == 3 else 1
        count = f + draw.randint(2, 5)
        self.codebook = draft_codebook(SLOT_S, {"deferrable": None}, count, dishonest=f)
        self.members = Assembly(self.codebook, count)
        self.programmes = {1: self.members.programme}
        self.topics, self.keys = self.members.programme.topics, self.members.identities
        self.liars = draw.sample(self.members.collector_names, f)
        self.honest = [name for name in self.members.collector_names if name not in self.liars]
        self.stores = {name: defaultdict(dict) for name in self.honest}
        self.backups = copy.deepcopy(self.stores)
        self.nodes = {name: self.start(name) for name in self.honest}
        self.skew_ms = {name: draw.choice([0, 0, 0, -1, 1]) * 4000 for name in self.honest}
        self.loss, self.spite = draw.choice([0, 0.03, 0.15]), draw.choice([0.2, 0.6])
        self.now_ms = 0
        self.pending, self.history, self.sent = [], [], []
        self.gathered = defaultdict(list)
        self.signers = defaultdict(set)

    def start(self, name):
        state = State(copy.deepcopy(self.stores[name]))
        return Collector(name, [self.keys[name]], self.members.programme, state)

    def call(self, name, method, *arguments):
        node, store = self.nodes[name], self.stores[name]
        getattr(node, method)(self.now_ms + self.skew_ms[name], *arguments)
        for table, key, value in node.state.take_changes():
            store[table][key] = msgpack.unpackb(msgpack.packb(value))
            if value is None:
                del store[table][key]
        for topic, packet, _ in node.take_output():
            if "/n/" not in topic:
                self.overhear(name, topic, packet)

    def play(self):
        draw, codebook = self.draw, self.codebook
        for step, slot in enumerate(range(FIRST_SLOT, FIRST_SLOT + SLOTS)):
            # Each increment has a cell of its own, so that a 2 anywhere is a count opened twice.
            for index, node in enumerate(self.nodes.values()):
                node.ledger.add(FIRST_CELL + step * len(self.nodes) + index, slot)
            times = range(codebook.cutoff_ms(slot), codebook.last_call_ms(slot), tick_ms(codebook))
            for self.now_ms in times:
                for name in self.honest:
                    self.call(name, "wake")
                self.meddle()
                self.deliver()
                for key in list(self.gathered):
                    if draw.random() < 0.7:
                        self.hand_on(key, 0, self.gathered.pop(key))
                self.deliver()
        return self

    # The network

    def deliver(self):
        draw, later = self.draw, []
        while self.pending:
            delivery = self.pending.pop(draw.randrange(len(self.pending)))
            self.history.append(delivery)
            if draw.random() < self.loss:
                later += [delivery] * draw.randrange(2)
            else:
                self.call(delivery[0], "receive", *delivery[1:])
        self.pending = later

    def meddle(self):
        draw, name = self.draw, self.draw.choice(self.honest)
        for _, topic, packet in draw.sample(self.history, min(len(self.history), 2)):
            self.pending.append(
                (name, topic if topic == self.topics.roster else self.topics.inbox(name), packet)
            )
        chance = draw.random()
        if chance < 0.1:
            self.nodes[name] = self.start(name)
        elif chance < 0.2:
            self.backups[name] = copy.deepcopy(self.stores[name])
        elif chance < 0.24:
            self.stores[name] = copy.deepcopy(self.backups[name])
            self.nodes[name] = self.start(name)
            self.call(name, "restored")
            self.pending.append((name, self.topics.roster, self.latest.packet))
        elif chance < 0.26:
            # For one moment its clock is wrong by slots, and it hears old packets again.
            skew_ms = self.skew_ms[name]
            self.skew_ms[name] += draw.choice([-2, -1, 1, 2, 10_000]) * self.codebook.slot_ms
            self.call(name, "wake")
            for _, topic, packet in [each for each in self.history if each[0] == name][-30:]:
                self.call(name, "receive", topic, packet)
            self.skew_ms[name] = skew_ms
        elif chance < 0.275:
            roster, version = self.latest.roster, len(self.programmes) + 1
            cards = draw.sample(roster.collectors, len(roster.collectors))
            issued = self.members.authority.issue_roster(
                version, roster.aggregator, cards, self.codebook
            )
            self.programmes[version] = issued
            self.pending += [(each, self.topics.roster, issued.packet) for each in self.honest]

    @property
    def latest(self):
        return self.programmes[len(self.programmes)]

    # The forger

    def cascade(self, key):
        slot, version, attempt = key
        return self.programmes[version].cascade(slot, attempt)

    def say(self, signer, listener, message):
        if listener in self.honest:
            packet = signed.sign(self.keys[signer], signer, message.encode())
            self.pending.append((listener, self.topics.inbox(listener), packet))

    def overhear(self, sender, topic, packet):
        message = decode(signed.split(packet).body, Submission, Batch, Outcome, Release, Inquiry)
        self.sent.append((sender, message))
        key, listener = key_of(message), topic.rpartition("/")[2]
        if listener in self.honest:
            self.pending.append((listener, topic, packet))
        if isinstance(message, Submission):
            if listener in self.liars:
                self.gathered[key].append(message.packet)
            elif not self.signers[key]:
                for liar in self.liars:
                    own = Submission(*self.cascade(key).header, self.forged(key, 0, liar, liar))
                    self.say(liar, listener, own)
            self.signers[key].add(sender)
        elif isinstance(message, Batch) and listener in self.liars:
            self.hand_on(key, message.hop, message.packets)
        if not isinstance(message, Submission) and key[1] in self.programmes:
            self.lie(key, sender, getattr(message, "members", None))

    def forged(self, key, first_hop, liar, name):
        """A packet for `first_hop` in the name of any collector, but with a liar's signature."""
        cascade = self.cascade(key)
        number = cascade.roster.numbers[name].to_bytes(2)
        packet = cascade._seal("layer", cascade.hops, os.urandom(16 + 4 * cascade.cells))
        for hop in reversed(range(first_hop, cascade.hops)):
            signature = self.keys[liar].signing.sign(cascade._vouched(hop, KNOWN_SEED))
            packet = cascade._seal("layer", hop, KNOWN_SEED + number + signature + packet)
        return packet

    def hand_on(self, key, hop, packets):
        """Play a mix: peel, and send on the true batch, or several that are doctored."""
        draw, cascade = self.draw, self.cascade(key)
        liar, following = (card.name for card in cascade.route[hop : hop + 2])
        layers = [self.peel(cascade, hop, each) for each in packets]
        true = [layer.inner for layer in layers if layer]
        if following == "aggregator":
            self.lie(key, liar, pack_members(layer.collector for layer in layers if layer))
            return
        own = [self.forged(key, hop + 1, each, each) for each in self.liars]
        batches = [true + own * (hop == 0)]
        if true and draw.random() < self.spite:
            victim, fill = draw.choice(true), self.codebook.min_batch - 1
            names = draw.sample(self.members.collector_names, fill)
            batches += [
                draw.sample(true, draw.randint(1, len(true))) + own * (hop == 0),
                [victim] * 2 + true,
                [victim, *own],
                [victim, *(self.forged(key, hop + 1, liar, liar) for _ in names)],
                [victim, *(self.forged(key, hop + 1, liar, name) for name in names)],
            ]
        for batch in draw.sample(batches, min(len(batches), 2)):
            if following in self.liars:
                self.hand_on(key, hop + 1, batch)
            self.say(liar, following, Batch(*cascade.header, hop + 1, tuple(batch)))

    def peel(self, cascade, hop, packet):
        try:
            return cascade.peel(self.keys[cascade.route[hop].name], hop, packet)
        except ProtocolError:
            return None

    def lie(self, key, speaker, members):
        """Tell the mixes that all is well, so that they release, and others that it was not."""
        draw, cascade = self.draw, self.cascade(key)
        mixes = [card.name for card in cascade.route]
        for liar in self.liars if members else ():
            for listener in mixes if draw.random() < 0.6 else ():
                self.say(liar, listener, Outcome(*cascade.header, members))
        if draw.random() < self.spite:
            listener = draw.choice([speaker, *self.honest])
            anyone = pack_members(draw.sample(range(len(self.keys) - 1), 2))
            for liar in self.liars:
                self.say(liar, listener, Outcome(*cascade.header, draw.choice([b"", b"", anyone])))
            signer, message = draw.choice(
                [
                    ("aggregator", Receipts(cascade.header[0], cascade.slot, (), False)),
                    ("aggregator", Opened(*cascade.header, anyone)),
                    ("aggregator", Outcome(*cascade.header, b"")),
                    (self.liars[0], Inquiry(*cascade.header)),
                ]
            )
            self.say(signer, listener, message)

    # The judge

    def openable(self):
        """Yield, for each total that the adversary can open, the honest tallies in it."""
        attempts = defaultdict(list)
        for sender, message in self.sent:
            attempts[key_of(message)].append((sender, message))
        for key, sent in attempts.items():
            if any(isinstance(message, Release) for _, message in sent):
                yield from self.openable_in(self.cascade(key), sent)

    def openable_in(self, cascade, sent):
        tallies, mask_of, owner_of = {}, {}, {}
        for sender, message in sent:
            if isinstance(message, Submission):
                packet = message.packet
                for hop in range(cascade.hops):
                    seed, packet, _ = self.peel(cascade, hop, packet)
                    owner_of[packet] = sender
                    mask_of[sender, hop] = masks.expand(seed, cascade.cells)
                receipt, cells = cascade.open_tally(self.keys["aggregator"], packet)
                hidden_by = sum(mask_of[sender, hop] for hop in range(cascade.hops))
                tallies[sender] = Tally(receipt, cells - hidden_by)
        own_mask, unmasked = masks.expand(KNOWN_SEED, cascade.cells), []
        for hop, card in enumerate(cascade.route[:-1]):
            if card.name in self.liars:
                continue
            said = [each for by, each in sent if by == card.name]
            assert not any(isinstance(each, Batch) and each.masks for each in said)
            shares = {each.masks for each in said if isinstance(each, Release)}
            batches = {each.packets for each in said if getattr(each, "packets", None)}
            unmasked.append(set())
            for share, batch in ((share, batch) for share in shares for batch in batches):
                owners = sorted(owner_of[each] for each in batch if each in owner_of)
                rest = cascade.open_share(self.keys["aggregator"], hop, share)
                rest -= sum((mask_of[each, hop] for each in owners), np.uint32(0))
                if (rest == own_mask * np.uint32(len(batch) - len(owners))).all():
                    unmasked[-1].add(tuple(owners))
        for owners in set.intersection(*unmasked):
            yield [(name, tallies[name]) for name in owners]

    def check(self):
        """Returns how many totals can be opened."""
        totals = list(self.openable())
        fewest = self.codebook.min_batch - len(self.liars)
        assert all(len({name for name, _ in total}) >= fewest for total in totals), "too few"
        opened = [tally for total in totals for _, tally in total]
        # A tally's occupancy is no increment, so the tally itself must not open twice either.
        assert max(Counter(each.receipt for each in opened).values(), default=0) <= 1, "twice"
        assert np.max(sum(each.cells[FIRST_CELL:] for each in opened)) <= 1, "twice"
        return len(totals)


def test_no_count_is_in_two_totals_and_each_total_covers_enough_honest_collectors():
    totals = retries = 0
    for seed in range(SEEDS):
        game = Game(seed).play()
        totals += game.check()
        retries += sum(isinstance(each, Submission) and each.attempt > 0 for _, each in game.sent)
    # It would prove nothing if no total opened, or nothing were ever sent again.
    assert totals > SEEDS and retries > SEEDS


def one_refusal_is_enough(self, key):
    return not all(self._answers.get(key, {}).values())


def forgetful(self, slot):
    self._turns.remove(lambda *_: True)


FLAWS = {
    "f refusals suffice": (Edition2, "_is_refused", one_refusal_is_enough, "twice"),
    "layers are not checked": (vouching, "is_signed", lambda *_: True, "too few"),
    "signers are not counted": (vouching.VouchedCascade, "check_size", lambda *_: None, "too few"),
    "a restored mix speaks": (DecidingMix, "restored", forgetful, "twice"),
    "a restored ledger repeats": (Ledger, "restored", lambda *_: None, "twice"),
}


@pytest.mark.parametrize("flaw", list(FLAWS)[: None if SOAK else 1])
def test_the_adversary_finds_a_planted_flaw(flaw, monkeypatch):
    *patch, symptom = FLAWS[flaw]
    monkeypatch.setattr(*patch)
    with pytest.raises(AssertionError, match=symptom):
        for seed in range(200):
            Game(seed).play().check()
