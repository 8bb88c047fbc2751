"""How one appliance takes a broadcast. The home acts by it and the collector replays it."""

import numpy as np

from hushgrid.model.category import Fleet
from hushgrid.nodes.programme import Broadcast
from hushgrid.protocol.link import coin

_NO_COIN = np.zeros(1, np.int64)


def begin_slot(
    appliance: Fleet,
    slot: int,
    category: str,
    broadcast: Broadcast | None,
    coin_key: bytes,
    request_id: bytes,
) -> None:
    """Step a fleet of one. Without a command or the nonce of its coin, it acts as in silence."""
    if broadcast is not None and category in broadcast.commands:
        nonce = broadcast.dispatch.nonce(int(appliance.coin_slot(slot)[0]))
        if nonce is not None:
            coins = np.array([coin(coin_key, request_id, nonce)])
            appliance.step(slot, broadcast.commands[category], coins)
            return
    appliance.step(slot, None, _NO_COIN)
