"""The arrays and the digest inside a meter report."""

import hashlib
import hmac
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hushgrid.protocol.codebook import Codebook, Verification
from hushgrid.protocol.errors import ProtocolError, Reason

UNHEARD = 1
"""The bit of a slot's byte in `unheard` that says that the home held no dispatch."""
BOOKED = 2
"""The bit that says that it took a plan from the slot's booking."""
DIGEST_BYTES = 16

Mark = tuple[int, bytes]
"""A slot, and 8 bytes that stand for an event or a dispatch of that slot."""

_NO_READING = -(2**31)


def meter_packet_bytes(codebook: Codebook, rules: Verification) -> int:
    """Every meter packet of a programme has this size."""
    return 256 + 9 * rules.period_slots + codebook.lifetime_slots


def heard_window(codebook: Codebook, rules: Verification, period: int) -> range:
    """The slots that `unheard` covers: all in which a request of this period can have been open."""
    slots = rules.slots_of(period)
    return range(slots.start - codebook.lifetime_slots, slots.stop)


def event_mark(slot: int, request_id: bytes, coin_key: bytes) -> Mark:
    """The key is in it because a request that began under other keys had other coins."""
    return slot, hmac.digest(coin_key, request_id, "sha256")[:8]


def dispatch_mark(slot: int, packet: bytes) -> Mark:
    return slot, hashlib.sha256(packet).digest()[:8]


def digest(events: Iterable[Mark], dispatches: Iterable[Mark], window: range) -> bytes:
    """Return the digest of those marks that bear on a period."""
    # An unplugging in the period's last slot departs up to two slots later.
    marks = {each for each in events if window.start <= each[0] < window.stop + 2}
    marks |= {each for each in dispatches if each[0] in window}
    entries = b"".join(slot.to_bytes(8) + mark for slot, mark in sorted(marks))
    return hashlib.sha256(entries).digest()[:DIGEST_BYTES]


def pack_readings(power_kw: NDArray[np.float64]) -> bytes:
    """Encode a reading a slot as big-endian watts. NaN is a missing reading."""
    watts = np.clip(np.rint(power_kw * 1000), _NO_READING + 1, 2**31 - 1)
    return np.where(np.isnan(watts), _NO_READING, watts).astype(">i4").tobytes()


def unpack_readings(data: bytes, slots: int) -> NDArray[np.float64]:
    """Undo `pack_readings`. Raises ProtocolError."""
    if len(data) != 4 * slots:
        raise ProtocolError(Reason.MALFORMED, f"expected {slots} readings")
    watts = np.frombuffer(data, ">i4")
    return np.where(watts == _NO_READING, np.nan, watts / 1000)
