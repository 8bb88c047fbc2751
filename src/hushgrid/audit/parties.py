"""The five would-be observers, and what each can make of every round with its own keys."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from hushgrid.audit.inventory import Inventory
from hushgrid.audit.keyring import Keyring, Peeled
from hushgrid.audit.neighbourhood import CollectorSight
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay, shows_counts
from hushgrid.audit.sight import Attempt, Handover, Sight, WireSight
from hushgrid.model.arrays import Ints
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.protocol import masks
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.messages import RECEIPT_BYTES

TITLES = {
    "aggregator": "The aggregator",
    "broker": "The broker's operator",
    "aggregator_and_broker": "Aggregator and broker together",
    "collector": "One collector",
    "aggregator_and_mixes": "Aggregator with all but one mix",
}
_BACKBONE = frozenset(
    ("roster", "submission", "batch", "claim", "vote", "receipts", "recall", "dispatch")
)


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


@dataclass
class Party:
    name: str
    inventory: Inventory
    cases: list[list[Round]] = field(default_factory=list)
    """One series of rounds; for the mixes, one for each place that the honest mix can have."""
    wire: WireSight | None = None
    neighbourhood: CollectorSight | None = None


def assemble(recording: Recording, replay: Replay) -> list[Party]:
    """The parties, in the order of `TITLES`. The collector is the one with most homes."""
    wire, largest = recording.wire, recording.homes.most_common(1)[0][0]
    collector = recording.collectors[largest]
    aggregator = Party("aggregator", recording.aggregator.inventory.copy())
    broker = Party("broker", wire.inventory.copy(), wire=wire)
    both = Party("aggregator_and_broker", wire.inventory.copy(), wire=wire)
    alone = Party("collector", collector.inventory.copy(), neighbourhood=collector)
    mixes = Party("aggregator_and_mixes", wire.inventory.copy(_BACKBONE))

    def watch(party: Party, sight: Sight, held: Collection[int], member: str | None = None) -> None:
        watcher = _Watcher(recording, replay, party.inventory)
        party.cases.append(list(watcher.rounds(sight, held, member)))

    watch(aggregator, recording.aggregator, {HOPS})
    watch(broker, wire, ())
    watch(both, wire, {HOPS})
    watch(alone, collector, (), largest)
    for honest in range(1 if recording.codebook.privacy == "plain" else HOPS):
        watch(mixes, wire, set(range(HOPS + 1)) - {honest})
    return [aggregator, broker, both, alone, mixes]


@dataclass
class _Watcher:
    """The replay tells a party only who took part, and its own members' tallies and noise."""

    recording: Recording
    replay: Replay
    inventory: Inventory

    def rounds(self, sight: Sight, held: Collection[int], member: str | None) -> Iterator[Round]:
        for (slot, number), attempt in sorted(sight.attempts.items()):
            cascade = self.recording.programme.cascade(slot, number)
            if cascade.first_hop == HOPS:
                found = self._direct(attempt, held)
            else:
                mixes = [card.name for card in cascade.route[:HOPS]]
                hops = {*held, *(hop for hop, name in enumerate(mixes) if name == member)}
                members = {member} if member else {mixes[hop] for hop in hops if hop < HOPS}
                found = self._mixed(attempt, hops, members)
            if found:
                yield found

    def _direct(self, attempt: Attempt, held: Collection[int]) -> Round | None:
        keys = Keyring(self.recording, attempt, held)
        batch = Handover(attempt.submitted_ms, list(attempt.submissions), b"")
        return self._round(attempt, keys, HOPS, batch, list(attempt.submissions.values()), set())

    def _mixed(self, attempt: Attempt, held: set[int], members: set[str]) -> Round | None:
        keys = Keyring(self.recording, attempt, held)
        # The latest batch that an outside mix has shuffled; from there on, keys do the work.
        hop = max((each for each in attempt.batches if each - 1 not in held), default=None)
        if hop is None or not 0 < hop <= HOPS:
            return None
        queue = self._queue(attempt, keys, held)
        found = self._round(attempt, keys, hop, attempt.batches[hop], queue, members)
        if found and found.total is not None:
            for earlier in held & set(range(hop)):
                found.total[:] -= self.replay.noise.get((attempt.slot, attempt.number, earlier), 0)
        return found

    def _queue(self, attempt: Attempt, keys: Keyring, held: set[int]) -> list[str]:
        """Follow the signed submissions up to the first mix that is not the party's."""
        hop = min(set(range(HOPS)) - held)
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
        if not senders or "" in senders or len(set(senders)) < len(senders):
            return None
        peeled = [keys.peel(hop, packet) for packet in batch.packets]
        running = keys.running_sum(hop)
        self._list(batch.time_ms, peeled, running)
        opened = [each.cells for each in peeled if each.cells is not None]
        total = None
        if len(opened) == len(peeled) and running is not None:
            total = masks.to_signed(sum(opened, -keys.vector(running)))
            self.inventory.note("total (computed)", batch.time_ms, 4 * len(total), self._parts)
        outsiders = set(senders) - members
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

    def _list(self, time_ms: int, peeled: list[Peeled], running: bytes | None) -> None:
        if running:
            self.inventory.note("sum of masks (opened)", time_ms, len(running), {"cells": running})
        for each in peeled:
            for seed, inner in zip(each.seeds, each.packets[1:], strict=True):
                fields = {"sealed": inner} | ({"mask seed": seed} if seed else {})
                self.inventory.note("mix layer (opened)", time_ms, len(seed) + len(inner), fields)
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
