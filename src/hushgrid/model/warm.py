"""What one slot's solved program leaves to the next, which is much the same program."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Bools, Floats, Ints

AT_LOWER, BASIC, AT_UPPER = range(3)

_NAMELESS = 0
_OWNER_STRIDE = 1_000_003
_LEAST_KNOWN_SHARE = 0.7
"""From a basis with more gaps than this leaves, the solver takes longer than from none."""


class Name(NamedTuple):
    """What variables or rows stand for, so that the next slot's program can know them again.

    `slot` and `owner` broadcast to their shape. A wrong or repeated name costs time, nothing else.
    """

    kind: str
    slot: ArrayLike | None = None
    """Counted from the program's first slot."""
    owner: ArrayLike = 0
    """Whole numbers that do not change as time moves on."""


def keys_of(named: Iterable[tuple[Ints, Name]], count: int, first_slot: int) -> Ints:
    """Return a number for each of `count` places that is the same in every slot's program."""
    keys = np.full(count, _NAMELESS)
    for places, (kind, slot, owner) in named:
        key = np.multiply(owner, _OWNER_STRIDE) + (zlib.crc32(kind.encode()) << 30)
        keys[places] = key if slot is None else key + first_slot + slot
    return keys


class Recalled(NamedTuple):
    """By variable, and then by row."""

    known: Bools
    status: Ints
    marginal_cost: Floats


class WarmStart:
    """The basis and the marginal costs of the last optimum."""

    def __init__(self) -> None:
        self._last: tuple[Ints, Ints, Floats] | None = None

    def keep(self, keys: Ints, status: Ints, marginal_cost: Floats) -> None:
        order = keys.argsort()
        self._last = keys[order], status[order], marginal_cost[order]

    def take(self, keys: Ints) -> Recalled | None:
        """Return what was kept, if it fits. It is given once, lest it cause a failure twice."""
        last, self._last = self._last, None
        if last is None:
            return None
        kept_keys, status, marginal_cost = last
        at = np.minimum(kept_keys.searchsorted(keys), len(kept_keys) - 1)
        known = (kept_keys[at] == keys) & (keys != _NAMELESS)
        if np.count_nonzero(known) < _LEAST_KNOWN_SHARE * np.count_nonzero(keys):
            return None
        return Recalled(known, status[at], marginal_cost[at])
