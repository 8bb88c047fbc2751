"""The other parties of a programme under test: their keys, and what they would send."""

import secrets
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from hushgrid.protocol import signed
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.codec import pack
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import Link
from hushgrid.protocol.messages import NONCE_BYTES
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY
from hushgrid.protocol.topics import Topics

COLLECTOR, HOME = "north", "h17"
NONCES_CARRIED = 8

STRICTEST = {"privacy": "dp", "cover": True, "suite": "mlkem768-x25519"}
"""Under cover a home reports unprompted, and from here every kind of downgrade can be tried."""

Wire = dict[str, Any]

BYSTANDERS = ("east", "south", "west", "hill", "vale")
"""Collectors that never act."""


@lru_cache(maxsize=32)
def _bystander_card(name: str, suite: str) -> Wire:
    """Fixed keys keep a device's enrolment the same from run to run."""
    return Identity(name.encode().ljust(32)).card(name, suite).to_wire()


def codebook_wire(slot_s: int, grids: Mapping[str, Any], changes: Mapping[str, Any]) -> Wire:
    """A codebook whose round takes the last two fifths of a slot."""
    return {
        "slot_s": slot_s,
        "phase_ms": slot_s * 50,
        "stagger_ms": slot_s * 100,
        "attempts": 4,
        "privacy": "sum",
        "cover": False,
        "suite": "x25519",
        "min_batch": 3,
        "packets_per_slot": 16,
        "requests_per_day": 24,
        "lifetime_slots": 192,
        "occupancy_period_slots": 1,
        "categories": [{"name": name, "grid": grid} for name, grid in grids.items()],
        **changes,
    }


@dataclass(frozen=True)
class Keys:
    """The private keys behind one roster."""

    aggregator: Identity = field(default_factory=Identity)
    collector: Identity = field(default_factory=Identity)


class Stage:
    """Its fields describe the roster that the home ought to hold."""

    def __init__(
        self,
        programme: str,
        codebook: Wire,
        authority: Identity,
        keys: Keys,
        version: int,
        names: tuple[str, str] = (COLLECTOR, HOME),
        collectors: Sequence[str] = (*BYSTANDERS[:3], COLLECTOR),
    ) -> None:
        self.programme, self.authority = programme, authority
        (self.collector, self.home), self.collectors = names, collectors
        self.keys, self.version, self._codebook = keys, version, codebook
        self.codebook = Codebook.from_wire(codebook)
        self.topics = topics = Topics(programme)
        self.up, self.down = topics.up(*names), topics.down(*names)
        self.meter = topics.meter(*names)
        self.nonces: dict[int, bytes] = defaultdict(lambda: secrets.token_bytes(NONCE_BYTES))
        self.home_key = b""
        self._links: dict[tuple[Keys, bytes], Link] = {}
        self.wrong_keys: list[tuple[Keys, str]] = []
        """Keys that a faulty home might use, and where it would have them from."""

    def link(self, keys: Keys | None = None) -> Link:
        which = (keys or self.keys, self.home_key)
        if which not in self._links:
            names = (self.programme, self.collector, self.home)
            self._links[which] = Link(which[0].collector, self.home_key, *names)
        return self._links[which]

    def roster(self, keys: Keys, version: int, **changes: Any) -> Wire:
        """A roster, with `changes` to the codebook."""
        codebook = self._codebook | changes
        suite = codebook["suite"]
        own = keys.collector.card(self.collector, suite).to_wire()
        return {
            "type": "roster",
            "programme": self.programme,
            "version": version,
            "aggregator": keys.aggregator.card(AGGREGATOR, suite).to_wire(),
            "collectors": [
                own if name == self.collector else _bystander_card(name, suite)
                for name in self.collectors
            ],
            "codebook": codebook,
        }

    def held_roster(self) -> bytes:
        return self.by_authority(pack(self.roster(self.keys, self.version)))

    def move_to(self, keys: Keys, version: int, **changes: Any) -> None:
        """Note that the home has been sent a valid roster."""
        if keys != self.keys:
            self.wrong_keys.append((self.keys, "the roster before"))
        self.keys, self.version = keys, version
        self._codebook = self._codebook | changes
        self.codebook = Codebook.from_wire(self._codebook)

    def dispatch(self, slot: int, commands: Mapping[str, Any], nonces: int | None = None) -> Wire:
        carried = range(slot, slot - (nonces or NONCES_CARRIED), -1)
        return {
            "type": "dispatch",
            "programme": self.programme,
            "slot": slot,
            "expires_ms": self.codebook.start_ms(slot + 1),
            "nonces": b"".join(self.nonces[each] for each in carried),
            "commands": dict(commands),
            "fallback": False,
        }

    def by_authority(self, body: bytes) -> bytes:
        return signed.sign(self.authority, AUTHORITY, body)

    def by_aggregator(self, body: bytes) -> bytes:
        return signed.sign(self.keys.aggregator, AGGREGATOR, body)
