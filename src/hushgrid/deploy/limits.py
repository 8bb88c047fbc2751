"""How large a packet a programme's backbone broker must carry."""

from collections.abc import Iterable

from hushgrid.nodes.node import Publish
from hushgrid.nodes.programme import Programme

FRAME_BYTES = 256
"""More than MQTT's header and the longest topic take."""


def packet_bytes(programme: Programme, documents: Iterable[Publish] = ()) -> int:
    """Return a bound on its batches, its roster, and the authority's other `documents`."""
    sizes = (len(each.payload) for each in documents)
    return FRAME_BYTES + max(programme.max_backbone_bytes, len(programme.packet), *sizes)
