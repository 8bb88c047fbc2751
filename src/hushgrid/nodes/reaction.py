"""How one appliance takes a broadcast or a plan. The home acts so, and its collector replays it."""

from typing import NamedTuple

import numpy as np

from hushgrid.model.category import COIN_RANGE, Fleet
from hushgrid.model.guard.booking import Booking, Place
from hushgrid.nodes.programme import Broadcast
from hushgrid.protocol.guard import WAIT_NONCE, level_at, pack_steps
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
    command = broadcast.commands.get(category) if broadcast else None
    if appliance.idle_slots(slot, command):
        appliance.rest(slot)
        return
    if broadcast and command is not None:
        nonce = broadcast.dispatch.nonce(int(appliance.coin_slot(slot)[0]))
        if nonce is not None:
            coins = np.array([coin(coin_key, request_id, nonce)])
            appliance.step(slot, command, coins)
            return
    appliance.step(slot, None, _NO_COIN)


class HeldPlan(NamedTuple):
    """The steps that a booked request follows, which begin in `slot`."""

    slot: int
    steps: bytes


def own_plan(
    booking: Booking, slot: int, place: Place, coin_key: bytes, request_id: bytes
) -> HeldPlan:
    """Return the plan of a request that was sent none: a wait drawn from its laxity.

    Appliances that hear nothing then neither all start at once nor all wait for one deadline.
    """
    choices = booking.laxity(slot, place) + 1
    wait_slots = coin(coin_key, request_id, WAIT_NONCE) * choices // COIN_RANGE
    return HeldPlan(slot, pack_steps([0] * wait_slots))


def place_of(appliance: Fleet, slot: int) -> Place:
    cluster, state = appliance.report(slot)
    return Place(int(cluster[0]), int(state[0]))


def begin_booked(appliance: Fleet, slot: int, booking: Booking, plan: HeldPlan) -> None:
    """Step a fleet of one by the plan that it holds."""
    level = level_at(plan.steps, slot - plan.slot)
    appliance.step(slot, booking.command(place_of(appliance, slot), level), _NO_COIN)
