"""The would-be observers, and what each can make of every round with its own keys."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hushgrid.audit.inventory import Inventory
from hushgrid.audit.keyring import Keyring, Peeled
from hushgrid.audit.neighbourhood import CollectorSight
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay, shows_counts
from hushgrid.audit.sight import LINK_KINDS, Attempt, Handover, Sight, WireSight
from hushgrid.model.arrays import Ints
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.protocol import masks
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.masks import MASK_SEED_BYTES
from hushgrid.protocol.messages import RECEIPT_BYTES
from hushgrid.protocol.onion import CHECK_CELL
from hushgrid.protocol.roster import AGGREGATOR

ADVERSARY = "adversary"
_OF_HOMES = frozenset((*LINK_KINDS.values(), "enrolment"))


class Held(NamedTuple):
    """Another collector's tally, as a party holds it."""

    packet: bytes
    signer: str | None
    cells: masks.Vector | None
    """With whatever masks the party cannot remove; None if it is sealed."""


@dataclass(frozen=True)
class Round:
    slot: int
    held: list[Held]
    queue: list[str]
    """Who sent them, in the order before mixing as far as the party knows it."""
    own: dict[str, Ints]
    """The tallies of the party's own members."""
    total: Ints | None
    """Of `held` and `own` together."""

    @property
    def senders(self) -> frozenset[str]:
        return frozenset((*self.queue, *self.own))

    @property
    def of_outsiders(self) -> Ints:
        return np.asarray(self.total, np.int64) - sum(self.own.values())


@dataclass
class Party:
    name: str
    title: str
    inventory: Inventory
    cases: list[list[Round]] = field(default_factory=list)
    """One series of rounds; for the mixes, one for each choice of their places."""
    wire: WireSight | None = None
    neighbourhood: CollectorSight | None = None


def allied_mixes(codebook: Codebook) -> int:
    """How many mixes the audit gives the aggregator: f, or in edition 1 all but one."""
    return codebook.withstood or codebook.mixes - 1


def assemble(recording: Recording, replay: Replay) -> list[Party]:
    """Five parties that only look, and the run's adversary if it had one."""
    wire, largest = recording.wire, recording.homes.most_common(1)[0][0]
    codebook, collector = recording.codebook, recording.collectors[largest]
    allies = allied_mixes(codebook)
    with_mixes = f"Aggregator with {allies} of the {codebook.mixes} mixes"
    parties = aggregator, broker, both, alone, mixes = [
        Party("aggregator", "The aggregator", recording.aggregator.inventory.copy()),
        Party("broker", "The broker's operator", wire.inventory.copy(), wire=wire),
        Party(
            "aggregator_and_broker",
            "Aggregator and broker together",
            wire.inventory.copy(),
            wire=wire,
        ),
        Party("collector", "One collector", collector.inventory.copy(), neighbourhood=collector),
        Party("aggregator_and_mixes", with_mixes, wire.inventory.copy(without=_OF_HOMES)),
    ]

    def watch(
        party: Party, sight: Sight, keys: Collection[str], hops: Collection[int] = ()
    ) -> None:
        watcher = _Watcher(recording, replay, party.inventory)
        party.cases.append(list(watcher.rounds(sight, keys, hops)))

    watch(aggregator, recording.aggregator, {AGGREGATOR})
    watch(broker, wire, ())
    watch(both, wire, {AGGREGATOR})
    watch(alone, collector, {largest})
    for hops in combinations(range(codebook.mixes), allies * (codebook.privacy != "plain")):
        watch(mixes, wire, {AGGREGATOR}, hops)
    if recording.plot:
        title = f"The adversary “{recording.plot.name}”"
        parties.append(Party(ADVERSARY, title, wire.inventory.copy(), wire=wire))
        watch(parties[-1], wire, recording.dishonest)
    return parties


@dataclass
class _Watcher:
    """The replay tells a party only who took part, and its own members' secrets."""

    recording: Recording
    replay: Replay
    inventory: Inventory

    def rounds(self, sight: Sight, keys: Collection[str], hops: Collection[int]) -> Iterator[Round]:
        """The party holds the `keys` of some members, and of whoever is at one of the `hops`."""
        for (slot, number), attempt in sorted(sight.attempts.items()):
            cascade = self.recording.programme.cascade(slot, number)
            route = [card.name for card in cascade.route]
            members = {*keys, *(route[hop] for hop in hops)}
            held = {hop for hop, name in enumerate(route) if name in members}
            ring = Keyring(self.recording, attempt, held)
            if cascade.first_hop == cascade.hops:
                batch = Handover(attempt.submitted_ms, list(attempt.submissions), b"")
                queue = list(attempt.submissions.values())
                found = self._round(attempt, ring, cascade.hops, batch, queue, set())
            else:
                found = self._mixed(attempt, ring, members)
            if found:
                yield found

    def _mixed(self, attempt: Attempt, keys: Keyring, members: set[str]) -> Round | None:
        # The latest batch that an outside mix has shuffled; from there on, keys do the work.
        hop = max((each for each in attempt.batches if each - 1 not in keys.held), default=None)
        if hop is None or not 0 < hop <= keys.cascade.hops:
            return None
        queue = self._queue(attempt, keys)
        return self._round(attempt, keys, hop, attempt.batches[hop], queue, members)

    def _masks_before(self, attempt: Attempt, keys: Keyring, hop: int) -> masks.Vector | None:
        """What the mixes before `hop` put on a total, less any noise that the party drew itself."""
        own = [(attempt.slot, attempt.number, each) for each in range(hop) if each in keys.held]
        if self.recording.codebook.edition == 1:
            sums = [keys.sum_from(hop - 1)]
            known = [
                -self.replay.noise[at].astype(np.uint32) for at in own if at in self.replay.noise
            ]
        else:
            kept = {at[-1]: self.replay.masks[at] for at in own if at in self.replay.masks}
            sums = [keys.sum_from(each) for each in range(hop) if each not in kept]
            known = list(kept.values())
        time_ms = attempt.batches[hop].time_ms if hop in attempt.batches else 0
        for each in filter(None, sums):
            self.inventory.note("sum of masks (opened)", time_ms, len(each), {"cells": each})
            known.append(keys.vector(each))
        return None if None in sums else sum(known, keys.vector(b""))

    def _queue(self, attempt: Attempt, keys: Keyring) -> list[str]:
        """Follow the signed submissions up to the first mix that is not the party's."""
        hop = min(set(range(keys.cascade.hops)) - keys.held)
        if hop == 0 or hop not in attempt.batches:
            return list(attempt.submissions.values())
        signers = {keys.peel(0, each).packets[-1]: by for each, by in attempt.submissions.items()}
        return [signers[each] for each in attempt.batches[hop].packets if each in signers]

    def _round(
        self,
        attempt: Attempt,
        keys: Keyring,
        hop: int,
        batch: Handover,
        queue: list[str],
        members: set[str],
    ) -> Round | None:
        senders = [self.replay.sender(packet) or "" for packet in batch.packets]
        genuine = list(filter(None, senders))
        if not genuine or len(set(genuine)) < len(genuine):
            return None
        peeled = [keys.peel(hop, packet) for packet in batch.packets]
        masking = self._masks_before(attempt, keys, hop)
        self._list(batch.time_ms, peeled)
        opened = [each.cells for each in peeled if each.cells is not None]
        total = None
        if len(opened) == len(peeled) and masking is not None:
            total = masks.to_signed(sum(opened, -masking))
            if total[CHECK_CELL] == len(peeled):
                self.inventory.note("total (computed)", batch.time_ms, 4 * len(total), self._parts)
                total[CHECK_CELL] = len(genuine)
            else:
                total = None
        outsiders = set(genuine) - members
        order = dict.fromkeys([*queue, *self.recording.collectors])
        return Round(
            attempt.slot,
            [
                Held(packet, attempt.submissions.get(packet), each.cells)
                for packet, each, sender in zip(batch.packets, peeled, senders, strict=True)
                if sender in outsiders
            ],
            [name for name in order if name in outsiders],
            {name: self.replay.tallies[attempt.slot, name].cells for name in members & {*senders}},
            total,
        )

    def _list(self, time_ms: int, peeled: list[Peeled]) -> None:
        for each in peeled:
            for head, inner in zip(each.heads, each.packets[1:], strict=True):
                parts = {"mask seed": head[:MASK_SEED_BYTES], "sender": head[MASK_SEED_BYTES:]}
                fields = {"sealed": inner} | {name: part for name, part in parts.items() if part}
                self.inventory.note("mix layer (opened)", time_ms, len(head) + len(inner), fields)
            if each.core is not None:
                cells = each.core[RECEIPT_BYTES:]
                name = "readable counts" if shows_counts(cells) else "masked counts"
                fields = {"receipt": each.receipt, name: cells}
                self.inventory.note("tally (opened)", time_ms, len(each.core), fields)

    @cached_property
    def _parts(self) -> dict[str, str]:
        parts = {"verdicts": VERDICT_CELLS} if self.recording.codebook.verification else {}
        for category, section in self.recording.layout.sections.items():
            parts |= {f"{category} {name}": cells for name, cells in section._asdict().items()}
        sizes = {name: cells.stop - cells.start for name, cells in parts.items()}
        return {name: f"{size:,} counts" for name, size in sizes.items() if size}
