"""The guard's part of spec/vectors/."""

from hushgrid.model.category import COIN_RANGE
from hushgrid.protocol.guard import WAIT_NONCE, Bookings, Guard, Plan, pack_steps
from hushgrid.protocol.link import coin

LEVELS = ([], [0, 0, 0], [0, 0, 0, 1, 1], [-2, -1, 0, 32], [0] * 300 + [1])


def guard(fixed):
    """`fixed(name, size)` gives repeatable bytes."""
    key, ids = fixed("coin key"), [fixed(f"booked {index}", 8) for index in range(len(LEVELS))]
    plans = tuple(Plan(each, pack_steps(levels)) for each, levels in zip(ids, LEVELS, strict=True))
    rules = Guard(1000, 96, 47)
    return {
        "booking": {"slot": 1006, "body": Bookings(1006, plans).encode()},
        "plans": [
            {"id": plan.id, "steps": plan.steps, "levels": " ".join(map(str, levels))}
            for plan, levels in zip(plans, LEVELS, strict=True)
        ],
        "invalid": [
            {"breaks": "ENC-4", "what": "half a step", "steps": b"\0\1\0"},
            {"breaks": "ENC-4", "what": "25 steps", "steps": b"\0\1" * 25},
        ],
        "coin_key": key,
        "waits": [
            {
                "id": each,
                "laxity": laxity,
                "wait_slots": coin(key, each, WAIT_NONCE) * (laxity + 1) // COIN_RANGE,
            }
            for each, laxity in zip(ids, (0, 1, 7, 48, 1440), strict=True)
        ],
        "guard": rules.to_wire(),
        "booked_load": [
            {"tally": slot, "from_slot": window.start, "slots": len(window)}
            for slot in (904, 1000, 1001, 1096)
            for window in [rules.bid_slots(slot)]
        ],
    }
