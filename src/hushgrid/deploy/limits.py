"""How large a packet a programme's brokers must carry."""

from collections.abc import Iterable

from hushgrid.nodes.node import Publish
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.messages import NONCE_BYTES
from hushgrid.protocol.metering import meter_packet_bytes

FRAME_BYTES = 256
"""More than MQTT's header and the longest topic take."""


def packet_bytes(programme: Programme, documents: Iterable[Publish] = ()) -> int:
    """Return a bound for the backbone, which carries the batches too."""
    return max(FRAME_BYTES + programme.max_backbone_bytes, local_packet_bytes(programme, documents))


def local_packet_bytes(programme: Programme, documents: Iterable[Publish] = ()) -> int:
    """Return a bound on a dispatch, a meter report, the roster, and the authority's `documents`."""
    codebook, categories = programme.codebook, programme.categories.values()
    meter = meter_packet_bytes(codebook, codebook.verification) if codebook.verification else 0
    # No category has more thresholds than cells, and a number takes at most 5 bytes.
    numbers = programme.layout.size + (codebook.guard.horizon_slots if codebook.guard else 0)
    nonces = max(each.coin_memory_slots for each in categories)
    dispatch = 1024 + 5 * numbers + NONCE_BYTES * nonces
    sizes = (len(each.payload) for each in documents)
    return FRAME_BYTES + max(dispatch, meter, len(programme.packet), *sizes)
