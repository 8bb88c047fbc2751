"""The programme authority: it signs rosters and enrolment lists, and takes no part in rounds."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hushgrid.model.categories import make_category
from hushgrid.model.category import Grid
from hushgrid.nodes.node import Publish
from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.protocol import signed
from hushgrid.protocol.codebook import DAY_S, HOPS, Codebook
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AUTHORITY, Card, EnrolledHome, Enrolment, Roster
from hushgrid.protocol.schema import Message
from hushgrid.protocol.topics import Topics

DP_OCCUPANCY_REPORTS = 12


def draft_codebook(
    slot_s: int,
    grids: Mapping[str, Grid | None],
    collectors: int,
    *,
    privacy: str = "sum",
    epsilon: float = 1.0,
    **fields: Any,
) -> Codebook:
    """Return a codebook with defaults that suit the slot length and the number of collectors.

    `grids` names the categories, with None for a default grid. `fields` are further fields as
    they stand on the wire; None leaves the default.

    Raises:
        ValueError: a field or grid is out of range. The message names it.
    """
    given = {name: value for name, value in fields.items() if value is not None}
    slot_ms = slot_s * 1000
    lifetime_slots = given.get("lifetime_slots", min(2 * DAY_S // max(slot_s, 1), 8192))
    wire: dict[str, Any] = {
        "slot_s": slot_s,
        # Ten seconds a phase, unless the round would then fill over three quarters of the slot.
        "phase_ms": min(10_000, slot_ms // 8),
        "stagger_ms": min(60_000, slot_ms // 15),
        "attempts": 4,
        "privacy": privacy,
        "cover": False,
        "suite": "x25519",
        "min_batch": max(HOPS, math.ceil(collectors / 2)),
        "packets_per_slot": 16,
        "requests_per_day": 24,
        "lifetime_slots": lifetime_slots,
        "occupancy_period_slots": 1,
        "categories": [
            {"name": name, "grid": dict(make_category(name, slot_s, grid).grid)}
            for name, grid in grids.items()
        ],
    }
    if given.get("backbone", 2 if privacy in ("sum", "dp") else 1) != 1:
        dishonest = given.get("dishonest", 1)
        wire |= {"backbone": 2, "dishonest": dishonest}
        if type(dishonest) is int:
            wire["min_batch"] = max(wire["min_batch"], dishonest + 2)
    if privacy == "dp":
        if not 0.001 <= epsilon <= 1000:
            raise ValueError(f"epsilon must be from 0.001 to 1000, not {epsilon}")
        wire["epsilon_milli"] = math.floor(round(epsilon * 1000, 6))
        wire["releases"] = 1 if "backbone" in wire else 2
        wire["occupancy_period_slots"] = math.ceil(lifetime_slots / DP_OCCUPANCY_REPORTS)
    return Codebook.from_wire(wire | given)


class Authority:
    def __init__(self, programme: str, identity: Identity) -> None:
        self.programme, self.identity = programme, identity
        self.topics = Topics(programme)

    def sign(self, document: Message) -> bytes:
        return signed.sign(self.identity, AUTHORITY, document.encode())

    def issue_roster(
        self,
        version: int,
        aggregator: Card,
        collectors: Sequence[Card],
        codebook: Codebook,
        max_homes: int | None = None,
    ) -> Programme:
        """Raises ValueError unless nodes could run the result."""
        if codebook.edition > 1:
            aggregator = aggregator.closed_to_edition_1()
        roster = Roster(self.programme, version, aggregator, tuple(collectors), codebook, max_homes)
        packet = self.sign(roster)
        try:
            programme = load_programme(self.identity.sign_key, packet)
            programme.cascade(0, 0)
        except ProtocolError as error:
            raise ValueError(error.detail) from None
        return programme

    def announce(self, programme: Programme) -> Publish:
        return Publish(self.topics.roster, programme.packet, retain=True)

    def enrol(self, version: int, collector: str, homes: Mapping[str, Sequence[bytes]]) -> Publish:
        """Return the list of a collector's homes and their link keys. Raises ValueError."""
        listed = tuple(EnrolledHome(name, tuple(keys)) for name, keys in homes.items())
        enrolment = Enrolment(self.programme, version, collector, listed)
        Enrolment.from_wire(enrolment.to_wire())
        return Publish(self.topics.enrolment(collector), self.sign(enrolment), retain=True)
