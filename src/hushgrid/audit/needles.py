"""Finding thousands of identifiers in megabytes of data, at any offset."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

MIN_BYTES = 8
"""Anything shorter would turn up in ciphertext by chance."""

_PREFIX_BYTES = 3


class Needles:
    """`meanings` says what each identifier is."""

    def __init__(self, meanings: Mapping[bytes, str]) -> None:
        self._meanings = {key: text for key, text in meanings.items() if len(key) >= MIN_BYTES}
        self._lengths: dict[bytes, set[int]] = defaultdict(set)
        self._starts = np.zeros(256**_PREFIX_BYTES, np.bool_)
        for needle in self._meanings:
            self._lengths[needle[:_PREFIX_BYTES]].add(len(needle))
            self._starts[int.from_bytes(needle[:_PREFIX_BYTES], "little")] = True

    def find(self, data: bytes) -> str | None:
        """The meaning of the first identifier in `data`."""
        if len(data) < MIN_BYTES:
            return None
        windows = np.ndarray((len(data) - 3,), "<u4", data, strides=(1,))
        for start in np.flatnonzero(self._starts[windows & 0xFFFFFF]).tolist():
            for length in self._lengths[data[start : start + _PREFIX_BYTES]]:
                if meaning := self._meanings.get(data[start : start + length]):
                    return meaning
        return None
