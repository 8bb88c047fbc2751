"""The arrays inside a meter report."""

import numpy as np
from numpy.typing import NDArray

from hushgrid.protocol.codebook import Codebook, Verification
from hushgrid.protocol.errors import ProtocolError, Reason

_NO_READING = -(2**31)


def meter_packet_bytes(codebook: Codebook, rules: Verification) -> int:
    """Every meter packet of a programme has this size."""
    return 256 + 9 * rules.period_slots + codebook.lifetime_slots


def heard_window(codebook: Codebook, rules: Verification, period: int) -> range:
    """The slots that `unheard` covers: all in which a request of this period can have been open."""
    slots = rules.slots_of(period)
    return range(slots.start - codebook.lifetime_slots, slots.stop)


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
