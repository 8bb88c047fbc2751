"""Recipes for the categories that have a job to finish by a deadline."""

from hushgrid.conformance.drawing.dice import LATEST_DEADLINE_S, MOST_W, Dice, Recipe
from hushgrid.conformance.stage import Wire

_DEADLINE = {"deadline_s": (0, LATEST_DEADLINE_S)}
_MOST_WH = 10_000_000


def _deadline_steps(dice: Dice, fewest: int = 1) -> Wire:
    return {
        "deadline_step_slots": dice.figure(1, 86_400, range(1, 5)),
        "deadline_steps": dice.figure(fewest, 255, range(fewest, 10)),
        "states_per_arrival_cell": dice.figure(1, 256, range(1, 5)),
    }


def _energy_wh(dice: Dice, power_w: int, most_slots: int) -> int:
    """About a whole number of slots at this power."""
    slots = dice.draw.randint(0, most_slots) + dice.draw.choice((0, 0, dice.draw.random()))
    return dice.near(int(power_w * slots * dice.slot_s / 3600))


class Deferrable(Recipe):
    limits = {"power_w": (0, MOST_W), "duration_s": (1, 604_800)} | _DEADLINE
    refusal, reporting = "DEF-1", "DEF-2 DEF-3 DEF-11 DEF-12"
    reacting = "DEF-5 DEF-6 DEF-7 DEF-8 DEF-10"

    def _pulse(self, dice: Dice) -> Wire:
        segments = range(dice.figure(1, 8, range(1, 4)))
        return {
            "power_w": [dice.figure(0, MOST_W, range(0, 4000, 500)) for _ in segments],
            "duration_s": [
                max(dice.near(dice.draw.randint(1, 3) * dice.slot_s // 2), 1) for _ in segments
            ],
        }

    def grid(self, dice: Dice) -> Wire:
        slacks = dice.rising(dice.figure(1, 64, range(2, 5)) - 1, lambda: dice.draw.randint(1, 7))
        pulses = [self._pulse(dice) for _ in range(dice.figure(1, 64, range(2, 7)))]
        return {"pulses": pulses, "slack_slots": [0, *slacks]}

    def fullest(self, slot_s: int) -> list[Wire]:
        longest = min(1440, 86_400 // slot_s)
        pulses = [{"power_w": [100 * n], "duration_s": [longest * slot_s]} for n in range(64)]
        return [{"pulses": pulses, "slack_slots": [*range(15), longest]}]

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        return self._pulse(dice) | {"deadline_s": dice.deadline_s(first_slot)}

    def ranks(self, grid: Wire) -> list[int]:
        return [slack + 1 for _ in grid["pulses"] for slack in grid["slack_slots"]]


class Interruptible(Recipe):
    limits = {"power_w": (1, MOST_W), "energy_wh": (0, _MOST_WH)} | _DEADLINE
    refusal, reporting = "INT-1", "INT-2 INT-3 INT-4"
    reacting = "INT-8 INT-9 INT-10 INT-11 INT-12 INT-13"

    def grid(self, dice: Dice) -> Wire:
        return _deadline_steps(dice) | {
            "powers_w": [dice.level_w() for _ in range(dice.figure(1, 32, range(2, 5)))],
            "max_work_slots": dice.figure(1, 4095, range(2, 7)),
        }

    def fullest(self, slot_s: int) -> list[Wire]:
        return [{"powers_w": [1000, 3000], "max_work_slots": 2047, "deadline_steps": 7}]

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        power_w = dice.power_w()
        energy_wh = _energy_wh(dice, power_w, 5)
        deadline_s = dice.deadline_s(first_slot)
        return {"power_w": power_w, "energy_wh": energy_wh, "deadline_s": deadline_s}

    def ranks(self, grid: Wire) -> list[int]:
        return [grid["max_work_slots"]] * (grid["deadline_steps"] + 1) * len(grid["powers_w"])


class Battery(Recipe):
    limits = _DEADLINE | {
        "capacity_wh": (1, _MOST_WH),
        "stored_wh": (0, _MOST_WH),
        "target_percent": (0, 100),
        "reserve_percent": (0, 100),
        "charge_w": (1, MOST_W),
        "discharge_w": (0, MOST_W),
    }
    refusal, reporting = "BAT-1", "BAT-2 BAT-3 BAT-4 BAT-5 BAT-6"
    reacting = "BAT-9 BAT-10 BAT-11 BAT-12 BAT-13 BAT-14"

    def grid(self, dice: Dice) -> Wire:
        steps = _deadline_steps(dice, fewest=0)

        def kind(*, plain: bool) -> Wire:
            below = dice.figure(0, 4095, range(1, 8)) if steps["deadline_steps"] else 0
            return {
                "level_w": dice.figure(1, MOST_W, range(1000, 4000, 500)),
                "levels_below_target": below,
                "levels_above_target": 0 if plain else dice.figure(0, 4095, range(4)),
                "charge_levels": 1 if plain else dice.figure(1, 32, range(1, 4)),
                "discharge_levels": 0 if plain else dice.figure(0, 32, range(3)),
            }

        count = dice.figure(1, 32, range(2, 6))
        return steps | {"kinds": [kind(plain=place >= count // 2) for place in range(count)]}

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        capacity_wh = _energy_wh(dice, 10_000, 10)
        target = dice.draw.choice((50, 60, 80, 100))
        lacking_wh = _energy_wh(dice, 2000, 6) - _energy_wh(dice, 2000, 2)
        return {
            "capacity_wh": capacity_wh,
            "stored_wh": capacity_wh * target // 100 - lacking_wh,
            "target_percent": target,
            "reserve_percent": dice.draw.choice((0, 10, 40, target)),
            "charge_w": dice.power_w(),
            "discharge_w": dice.power_w() * (dice.draw.random() < 0.8),
            "deadline_s": dice.deadline_s(first_slot),
        }

    def borderline(self, request: Wire) -> list[Wire]:
        bounds = {"stored_wh": "capacity_wh", "reserve_percent": "target_percent"}
        return [{key: request[most] + over} for key, most in bounds.items() for over in (0, 1)]

    def ranks(self, grid: Wire) -> list[int]:
        kinds: list[int] = [
            (each["levels_below_target"] + each["levels_above_target"])
            * (2 if each["discharge_levels"] else 1)
            for each in grid["kinds"]
        ]
        return kinds * int(max(grid["deadline_steps"], 1) + 1)


class Automaton(Recipe):
    limits = {"start_mode": (0, 63)} | _DEADLINE
    refusal, reporting = "AUT-1", "AUT-2 AUT-3 AUT-4"
    reacting = "AUT-7 AUT-9 AUT-10 AUT-11 AUT-13 AUT-14"

    def grid(self, dice: Dice) -> Wire:
        stages = []
        # Stages from one mode must start with rising powers.
        for first_w in dice.rising(dice.figure(1, 32, range(2, 7)), dice.level_w):
            mode = dice.figure(0, 62, range(3))
            rest = [dice.power_w() for _ in range(dice.draw.randrange(3))]
            to = dice.figure(mode + 1, 63, range(mode + 1, mode + 3))
            stages.append({"from": mode, "to": to, "profile_w": [first_w, *rest]})
        return _deadline_steps(dice) | {"stages": stages}

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        mode = dice.draw.choice(grid["stages"])[dice.draw.choice(("from", "from", "from", "to"))]
        return {"start_mode": mode, "deadline_s": dice.deadline_s(first_slot)}

    def ranks(self, grid: Wire) -> list[int]:
        return [1] * (grid["deadline_steps"] + 1) * len(grid["stages"])
