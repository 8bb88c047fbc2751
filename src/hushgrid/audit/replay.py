"""Every cascade, opened with all keys at once: the auditor's answers, which no party has."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushgrid.audit.keyring import Keyring, Peeled
from hushgrid.audit.needles import Needles
from hushgrid.audit.recording import Recording
from hushgrid.audit.sight import Attempt
from hushgrid.audit.statistics import looks_random
from hushgrid.model.arrays import Ints
from hushgrid.protocol import masks
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import RECEIPT_BYTES


class SentTally(NamedTuple):
    receipt: bytes
    cells: Ints


class Replay:
    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.needles = _identifiers(recording)
        self.tallies: dict[tuple[int, str], SentTally] = {}
        """By slot and collector."""
        self.noise: dict[tuple[int, int, int], Ints] = {}
        """What a mix added besides masks, by slot, attempt and hop."""
        self.masks: dict[tuple[int, int, int], Vector] = {}
        """The sum of a mix's own masks, by the same."""
        self.seeds: list[bytes] = []
        self.packet_sizes: dict[int, set[int]] = defaultdict(set)
        self.named: list[str] = []
        """Identifiers of homes that were found under the layers."""
        self.misshapen: list[str] = []
        self.readable = 0
        """Tallies whose counts show through the aggregator's layer."""
        self._senders: dict[int, str] = {}
        for attempt in recording.wire.attempts.values():
            self._open(attempt)

    def sender(self, packet: bytes) -> str | None:
        """Whose tally a packet holds, at any hop."""
        return self._senders.get(hash(packet))

    def total(self, slot: int, senders: frozenset[str]) -> Ints:
        zero = np.zeros(self._recording.layout.size, np.int64)
        return sum((self.tallies[slot, name].cells for name in senders), zero)

    @cached_property
    def receipts_look_random(self) -> bool:
        return looks_random([tally.receipt for tally in self.tallies.values()])

    def _open(self, attempt: Attempt) -> None:
        keys = Keyring(self._recording, attempt, range(self._recording.codebook.mixes + 1))
        first = keys.cascade.first_hop
        seed_at: dict[bytes, bytes] = {}
        for packet, sender in attempt.submissions.items():
            peeled = keys.peel(first, packet)
            self.seeds += filter(None, peeled.seeds)
            seed_at.update(zip(peeled.packets, peeled.seeds, strict=False))
            for hop, inner in enumerate(peeled.packets, first):
                self.packet_sizes[hop].add(len(inner))
            self._take_tally(attempt.slot, sender, peeled)
        for hop in range(keys.cascade.hops):
            batch = attempt.batches.get(hop + 1)
            if batch is None:
                return
            self.packet_sizes[hop + 1].update(map(len, batch.packets))
            passed = set(map(self.sender, batch.packets))
            if None in passed:
                if keys.cascade.route[hop].name not in self._recording.dishonest:
                    self.misshapen.append(f"slot {attempt.slot}: a packet that no collector sent")
                return
            given = attempt.batches[hop].packets if hop else attempt.submissions
            seeds = [seed_at.get(each, b"") for each in given if self.sender(each) in passed]
            self.masks[attempt.slot, attempt.number, hop] = keys.mask(seeds)
            self._take_sum(keys, (attempt.slot, attempt.number, hop))

    def _take_sum(self, keys: Keyring, place: tuple[int, int, int]) -> None:
        slot, _, hop = place
        given = keys.sum_from(hop)
        earlier = keys.sum_from(hop - 1) if hop and keys.cascade.codebook.edition == 1 else b""
        if not given or earlier is None:
            return
        self._scan(given, f"a sum of masks for slot {slot}")
        if len(given) != 4 * keys.cascade.cells:
            self.misshapen.append(f"slot {slot}: a sum of masks of another length")
        added = keys.vector(given) - keys.vector(earlier) - self.masks[place]
        self.noise[place] = masks.to_signed(added)

    def _take_tally(self, slot: int, sender: str, peeled: Peeled) -> None:
        place = f"the tally of {sender} for slot {slot}"
        if peeled.core is None or peeled.cells is None:
            self.misshapen.append(f"{place} does not open")
            return
        self._senders.update((hash(packet), sender) for packet in peeled.packets)
        self.tallies[slot, sender] = SentTally(peeled.receipt, masks.to_signed(peeled.cells))
        self._scan(b"".join([*peeled.heads, peeled.core, masks.to_bytes(peeled.cells)]), place)
        if extra := len(peeled.core) - RECEIPT_BYTES - 4 * len(peeled.cells):
            self.misshapen.append(f"{place} is {extra:+,} bytes off its size")
        self.readable += shows_counts(peeled.core[RECEIPT_BYTES:])

    def _scan(self, data: bytes, place: str) -> None:
        if meaning := self.needles.find(data):
            self.named.append(f"{meaning} is in {place}")


def shows_counts(cells: bytes) -> bool:
    """Whether more cells are small numbers than masks would leave: one in 2²⁴ is."""
    values = np.frombuffer(cells, "<u4", len(cells) // 4)
    return int((values < 256).sum()) >= 5


def _identifiers(recording: Recording) -> Needles:
    meanings = {}
    for home, key in recording.link_keys.items():
        meanings[home.encode()] = f"the name of {home}"
        meanings[key] = f"the key of {home}"
    for sight in recording.collectors.values():
        meanings |= {each.event.id: f"a request id of {each.home}" for each in sight.arrivals}
    return Needles(meanings)
