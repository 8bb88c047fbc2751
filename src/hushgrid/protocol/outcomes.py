"""The messages by which edition 2 of the backbone settles an attempt."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

from hushgrid.protocol.messages import AttemptMessage
from hushgrid.protocol.roster import MAX_COLLECTORS
from hushgrid.protocol.schema import Binary, array, binary

NOBODY = b""
"""The members of a void attempt."""

Key = tuple[int, int, int]
"""An attempt's slot, roster version and number."""


def key_of(message: AttemptMessage) -> Key:
    return message.slot, message.roster, message.attempt


def pack_members(numbers: Iterable[int]) -> bytes:
    """Return a set of collectors as bits, the lowest of the first byte for collector 0."""
    bits = sum(1 << number for number in set(numbers))
    return bits.to_bytes((bits.bit_length() + 7) // 8, "little")


def is_member(members: bytes, number: int) -> bool:
    return bool(int.from_bytes(members, "little") >> number & 1)


def _members(value: object) -> bytes:
    if type(value) is not bytes or len(value) > MAX_COLLECTORS // 8 or value.endswith(b"\0"):
        raise ValueError(f"must be up to {MAX_COLLECTORS // 8} bytes, the last of them not 0")
    return value


Members = Annotated[bytes, _members]


@dataclass(frozen=True)
class Outcome(AttemptMessage):
    """A mix's word, for good, on whose masks it releases: nobody's if the attempt is void."""

    TYPE = "outcome"

    members: Members


@dataclass(frozen=True)
class Release(AttemptMessage):
    """A mix's sum of masks, sealed to the aggregator. The last mix adds its batch."""

    TYPE = "release"

    members: Members
    masks: Binary
    packets: Annotated[tuple[bytes, ...], array(binary(), MAX_COLLECTORS)]


@dataclass(frozen=True)
class Inquiry(AttemptMessage):
    """A collector asks a mix for its outcome."""

    TYPE = "inquiry"


@dataclass(frozen=True)
class Opened(AttemptMessage):
    """The aggregator has this attempt's total. Its word lets others forget, and nothing more."""

    TYPE = "opened"

    members: Members
