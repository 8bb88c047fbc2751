"""Recipes for the two kinds of thermostat."""

import math

from hushgrid.conformance.drawing.dice import LATEST_DEADLINE_S, MOST_W, Dice, Recipe
from hushgrid.conformance.stage import Wire

_WARMEST_MC = 150_000
_TEMPERATURE = (-_WARMEST_MC, _WARMEST_MC)
_TRAITS = {
    "power_w": (100, MOST_W, range(1000, 6000, 1000)),
    "cop_pct": (-1000, 1000, range(-350, 400, 100)),
    "loss_w_k": (1, 10_000, range(60, 200, 20)),
    "mass_wh_k": (10, 1_000_000, range(500, 4000, 500)),
    "setpoint_mc": (*_TEMPERATURE, range(18_000, 24_000, 1000)),
    "width_mc": (100, _WARMEST_MC, range(1000, 4000, 1000)),
}
"""The limits of each, and its usual levels."""


def _seconds(dice: Dice, most_slots: int) -> int:
    """Up to an hour, and often a whole number of slots."""
    slots = dice.draw.choice((0, dice.draw.random(), dice.draw.randint(1, most_slots)))
    return dice.figure(0, 3600, range(seconds := min(int(slots * dice.slot_s), 3600), seconds + 1))


class Thermostat(Recipe):
    limits = (
        {name: _TRAITS[name][:2] for name in ("power_w", "cop_pct", "loss_w_k", "mass_wh_k")}
        | dict.fromkeys(("band_mc", "temperature_mc", "ambient_mc"), _TEMPERATURE)
        | {"lockout_s": (0, 3600), "deadline_s": (0, LATEST_DEADLINE_S), "on": (0, 1)}
    )
    refusal, reporting = "THM-1", "THM-3 THM-4 THM-6 THM-15"
    reacting = "THM-11 THM-12 THM-13 THM-14 THM-16"

    def grid(self, dice: Dice) -> Wire:
        bin_s = max(min(dice.slot_s * dice.draw.randint(2, 12) // 6, 3600), 1)
        return self._shared(dice) | {
            "bins": dice.figure(2, 120, range(4, 40)),
            "bin_s": dice.figure(1, 3600, range(bin_s, bin_s + 1)),
        }

    def _shared(self, dice: Dice) -> Wire:
        def levels(least: int, most: int, usual: range) -> list[int]:
            count = dice.figure(1, 16, range(1, 4))
            return dice.rising(count, lambda: dice.figure(least, most, usual))

        return {name: levels(*trait) for name, trait in _TRAITS.items()} | {
            "margin_mc": dice.figure(0, 10_000, range(0, 600, 50)),
            "courtesy_s": _seconds(dice, 3),
            "guard_s": _seconds(dice, 1),
        }

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        draw = dice.draw
        coldest, loss_w_k = draw.randrange(17_000, 22_000, 500), draw.randrange(50, 210, 10)
        # The room crosses its band in some tens of slots, however long they are.
        mass_wh_k = max(loss_w_k * draw.choice((30, 100, 300)) * dice.slot_s // 3600, 10)
        request = {
            "power_w": dice.power_w(),
            "cop_pct": dice.near(draw.choice((-1, 1)) * draw.randrange(100, 400, 50)),
            "loss_w_k": loss_w_k,
            "mass_wh_k": draw.choice((mass_wh_k, mass_wh_k, draw.randrange(250, 4000, 250))),
            "band_mc": [coldest, dice.near(coldest + draw.randrange(500, 4000, 500))],
            "lockout_s": _seconds(dice, 3),
            "deadline_s": dice.deadline_s(first_slot),
            "on": draw.randrange(2),
        }
        return request | self._room(dice, request)

    def fullest(self, slot_s: int) -> list[Wire]:
        levels = {
            name: [*range(usual[0], usual[0] + 160, 10)] for name, (*_, usual) in _TRAITS.items()
        }
        return [{name: each[: 16 if n % 2 else 1] for n, (name, each) in enumerate(levels.items())}]

    def borderline(self, request: Wire) -> list[Wire]:
        coldest = request["band_mc"][0]
        bands = [{"band_mc": [coldest, coldest + width]} for width in (99, 100, -1000)]
        return [*bands, *({"cop_pct": _sign(request) * each} for each in (0, 9, 10))]

    def _room(self, dice: Dice, request: Wire) -> Wire:
        draw, (coldest, warmest) = dice.draw, request["band_mc"]
        inside_mc = draw.randrange(coldest - 100, warmest + 150, 50)
        outside_mc = inside_mc - draw.randrange(-2000, 20_000, 500) * _sign(request)
        return {"temperature_mc": dice.near(inside_mc), "ambient_mc": outside_mc}

    def readings(self, dice: Dice, request: Wire) -> Wire | None:
        room = self._room(dice, request)
        return {key: room[key] for key in dice.draw.sample([*room], dice.draw.randint(1, 2))}

    def ranks(self, grid: Wire) -> list[int]:
        return [1] * 2 * int(grid["bins"])

    def is_clear(self, request: Wire, grid: Wire, sensed_s: float) -> bool:
        sign, (coldest, warmest) = _sign(request), request["band_mc"]
        margin = min(grid["margin_mc"], (warmest - coldest) // 4)
        low, high = sorted((sign * (coldest + margin), sign * (warmest - margin)))
        level, outside = sign * request["temperature_mc"], sign * request["ambient_mc"]
        lift = request["power_w"] * abs(request["cop_pct"]) * 10 // request["loss_w_k"]
        lag = request["mass_wh_k"] * 3600 // request["loss_w_k"]
        for left, pull in ((high - level, outside + lift - level), (level - low, level - outside)):
            if 0 < left < pull:
                tau = lag * math.log(pull / (pull - left))
                if abs(math.remainder(sensed_s + tau, grid["bin_s"])) < 0.002 + 2e-6 * tau:
                    return False
        return True


class ThermostatBins(Thermostat):
    refusal, reporting, reacting = "BIN-1", "BIN-3 BIN-6 BIN-7", "BIN-1 BIN-4 BIN-5 BIN-12"

    def grid(self, dice: Dice) -> Wire:
        others = range(dice.figure(1, 8, range(1, 4)) - 1)
        # Few levels, or the command would have thousands of thresholds.
        shared = {k: v[:2] if k in _TRAITS else v for k, v in self._shared(dice).items()}
        return shared | {
            "window_start_min": [0, *(dice.figure(0, 1439, range(0, 1440, 240)) for _ in others)],
            "window_length_min": [1440, *(dice.draw.randrange(480, 1440, 240) for _ in others)],
            "band_bins": dice.figure(3, 32, range(3, 7)),
            "setback_bins": dice.figure(1, 32, range(1, 4)),
            "setback_mc": dice.figure(100, 20_000, range(100, 3000, 100)),
            "noise_mc": dice.figure(1, 10_000, range(50, 200)),
            "risk_ppm": dice.figure(1, 1_000_000, range(1000, 50_000)),
            "lookahead_slots": dice.figure(1, 288, range(1, 6)),
        }

    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire:
        window = [dice.draw.randrange(0, 1440, 120), dice.draw.randrange(120, 1000, 120)]
        request = super().request(dice, grid, first_slot)
        return request | ({"window_min": window} if dice.draw.random() < 0.7 else {})

    def fullest(self, slot_s: int) -> list[Wire]:
        return []

    def borderline(self, request: Wire) -> list[Wire]:
        windows = ([-1, 60], [0, 0], [0, 1], [1439, 1440], [0, 1441], [0, 60, 1])
        return [*super().borderline(request), *({"window_min": each} for each in windows)]

    def ranks(self, grid: Wire) -> list[int]:
        clusters = math.prod(len(grid[name]) for name in (*_TRAITS, "window_start_min"))
        return [1] * clusters * 2 * int(grid["setback_bins"] + grid["band_bins"])

    def is_clear(self, request: Wire, grid: Wire, sensed_s: float) -> bool:
        return True


def _sign(request: Wire) -> int:
    return 1 if request["cop_pct"] > 0 else -1
