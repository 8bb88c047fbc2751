"""Array types, and the saving of objects whose whole state is arrays."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


class ArrayState:
    """An object that its constructor's arguments and the arrays named in `STATE` fully describe.

    Nodes store these arrays under their names, so a name in `STATE` is part of a stored format.
    """

    STATE: ClassVar[tuple[str, ...]] = ()
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    """The names in `STATE` that older snapshots lack. They then keep their first values."""

    def snapshot(self) -> dict[str, Any]:
        """Return the state as plain lists and numbers."""
        return {name: getattr(self, name).tolist() for name in self.STATE}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Take over a snapshot of an object that was constructed alike."""
        for name in self.STATE:
            if name in snapshot or name not in self.OPTIONAL:
                setattr(self, name, np.array(snapshot[name], dtype=getattr(self, name).dtype))
