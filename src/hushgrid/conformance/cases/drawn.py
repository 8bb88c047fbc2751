"""Days drawn from the seed: any grid, slot length and date, with the answers of a `Shadow`."""

import contextlib
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hushgrid.conformance.case import Case, NotApplicableError, expect
from hushgrid.conformance.drawing import RECIPES
from hushgrid.conformance.drawing.dice import Dice
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.setting import USUAL_SLOTS_S, draw_time_s, spread
from hushgrid.conformance.shadow import Shadow, Told
from hushgrid.conformance.specimens import Specimen
from hushgrid.conformance.stage import Wire
from hushgrid.model.categories import make_category
from hushgrid.model.category import COIN_RANGE
from hushgrid.protocol.messages import Event

DAYS, SLOTS = 8, 40
LONGEST_COMMAND = 3000
_VERIFIED = {"origin_slot": 0, "period_slots": 96, "credit_cents": 50, "penalty_cents": 200}

T = TypeVar("T")


def _valid(make: Callable[[], T]) -> T:
    for _ in range(10_000):
        with contextlib.suppress(ValueError):
            return make()
    return make()


def _grid(name: str, dice: Dice) -> Wire:
    grid = RECIPES[name].grid(dice)
    if len(RECIPES[name].ranks(grid)) > LONGEST_COMMAND:
        raise ValueError("the command would be too long")
    make_category(name, dice.slot_s, grid)
    return grid


def _specimen(
    specimen: Specimen, draw: random.Random, slot_s: int = 0, passing_s: int = 0
) -> Specimen:
    """On a grid of its own, perhaps with a given slot length, or just before a given time."""
    slot_s = slot_s or draw.choice((draw.choice(USUAL_SLOTS_S), spread(draw, 2, 7200)))
    first_slot = (passing_s // slot_s - 5) if passing_s else draw_time_s(draw) // slot_s
    grid = _valid(partial(_grid, specimen.category, Dice(draw, slot_s)))
    return specimen.model_copy(update={"slot_s": slot_s, "first_slot": first_slot, "grid": grid})


class _Day:
    """Plays the owner and the aggregator, and compares the home with its shadows."""

    def __init__(self, home: Household, grid: Wire | None = None) -> None:
        name, slot_s = home.specimen.category, home.specimen.slot_s
        self.home, self.draw, self.dice = home, home.draw, Dice(home.draw, slot_s)
        self.recipe, self.grid = RECIPES[name], grid or home.specimen.grid
        self.category = make_category(name, slot_s, self.grid)
        self.shadows: list[Shadow] = []
        self.latest: dict[str, Shadow] = {}
        self._sensed_s: dict[str, float] = {}
        home.note(f"the grid of {name} is", self.grid)

    @property
    def open_slot(self) -> int:
        return self.home.stage.codebook.open_slot(self.home.now_ms)

    def shadow(self, request: Wire) -> Shadow:
        return Shadow(self.home.stage, self.category, request, self.open_slot)

    def is_clear(self, request: Wire) -> bool:
        return self.recipe.is_clear(request, self.grid, self.open_slot * self.dice.slot_s)

    def new_request(self) -> Wire:
        def make() -> Wire:
            request = self.recipe.request(self.dice, self.grid, self.open_slot)
            self.shadow(request)
            if not self.is_clear(request):
                raise ValueError("two answers would conform")
            return request

        return _valid(make)

    def plug_in(self, appliance: str, request: Wire) -> None:
        self.home.plug_in(appliance, request)
        self.leave(appliance, "unplug")
        self.shadows.append(shadow := self.shadow(request))
        self.latest[appliance], self._sensed_s[appliance] = (
            shadow,
            self.open_slot * self.dice.slot_s,
        )

    def leave(self, appliance: str, cause: str) -> None:
        if appliance in self.latest and self.latest[appliance].active:
            self.latest[appliance].leave(cause, self.open_slot)

    def sense(self, appliance: str) -> None:
        shadow, now_s = self.latest[appliance], self.home.now_ms / 1000
        readings = self.recipe.readings(self.dice, shadow.request) or {}
        sensed_s = now_s if "temperature_mc" in readings else self._sensed_s[appliance]
        if readings and self.recipe.is_clear(shadow.request | readings, self.grid, sensed_s):
            self.home.ask("sense", appliance=appliance, readings=readings)
            shadow.fleet.sense(now_s, {key: np.array([each]) for key, each in readings.items()})
            shadow.request |= readings
            self._sensed_s[appliance] = sensed_s

    def owner_acts(self, appliance: str, until_ms: int) -> None:
        home, chance = self.home, self.draw.random()
        active = appliance in self.latest and self.latest[appliance].active
        if active and chance > (0.75 if self.category.reading_fields else 0.2):
            return
        # On a whole second, which a client may have as the grain of its readings' times.
        home.clock(max(self.draw.randint(home.now_ms, until_ms) // 1000 * 1000, home.now_ms))
        # Unplugging before the first cut-off has cases of its own.
        reported = active and self.latest[appliance].first_slot < self.open_slot
        if not active or (reported and chance < 0.1):
            # Arrivals that look alike could not be told apart.
            if all(each.first_slot != self.open_slot for each in self._others(appliance)):
                self.plug_in(appliance, self.new_request())
        elif chance < 0.2:
            cause = "unplug" if reported and chance < 0.14 else "override"
            home.ask(cause, appliance=appliance)
            self.leave(appliance, cause)
        else:
            self.sense(appliance)
        self.check_status()

    def _others(self, appliance: str) -> list[Shadow]:
        return [each for name, each in self.latest.items() if name != appliance]

    def report(self) -> None:
        home, slot = self.home, self.home.slot
        wanted = [(shadow, told) for shadow in self.shadows for told in shadow.report(slot)]
        events = home.report()
        if 2 <= len(events) < len(wanted):
            home.begin()
            if any(each.slot == slot for each in home.report()):
                raise NotApplicableError("the client lets events that do not fit wait a slot")
        self._match(wanted, events)

    def _match(self, wanted: list[tuple[Shadow, Told]], events: list[Event]) -> None:
        expected, got = f"the events {[told for _, told in wanted]}", [*map(Told.of, events)]
        rules = f"{self.recipe.reporting} FIT-1"
        for event, told in zip(events, got, strict=True):
            owners = [each for each in wanted if each[1] == told]
            owners = [each for each in owners if event.kind == "arrival" or each[0].id == event.id]
            expect(owners, expected, got, rules)
            wanted.remove(owners[0])
            owners[0][0].id = event.id
        expect(not wanted, expected, got, rules)

    def dispatch(self) -> Wire | None:
        """Thresholds lie at an appliance's coin or just above, at any rank."""
        if self.draw.random() < 0.15:
            return None
        slot, reach = self.home.slot, self.draw.choice((1, 2, 3, 9, 9, 9, 9, 9))
        dispatch = self.home.stage.dispatch(slot, {}, reach)
        begun = [each for each in self.latest.values() if each.first_slot <= slot]
        coins = [each.coin(slot, dispatch) or 0 for each in begun] or [0]
        command = [
            min(self.draw.randint(0, rank) * COIN_RANGE + edge, rank * COIN_RANGE)
            if rank > 1
            else min(edge, rank * COIN_RANGE)
            for rank in self.recipe.ranks(self.grid)
            for edge in [self.draw.choice(coins) + self.draw.randrange(2)]
        ]
        dispatch["commands"] = {self.category.name: command}
        self.home.dispatch(dispatch)
        return dispatch

    def begin(self, dispatch: Wire | None) -> None:
        for shadow in self.shadows:
            shadow.begin(self.home.slot, dispatch)
        self.home.begin()
        self.check_status()

    def check_status(self) -> None:
        for appliance, shadow in self.latest.items():
            self.home.expect_statuses(shadow.status(), appliance, f"{self.recipe.reacting} FIT-1")

    def play(self, slots: int, appliances: int = 1) -> None:
        home, codebook = self.home, self.home.stage.codebook
        names = [f"{APPLIANCE}-{number}" for number in range(appliances)]
        for _ in range(slots):
            for name in names:
                self.owner_acts(name, codebook.cutoff_ms(home.slot) - 1)
            self.report()
            if self.draw.random() < 0.3:
                last_ms = codebook.start_ms(home.slot) - codebook.stagger_ms - 1
                self.owner_acts(self.draw.choice(names), last_ms)
            if self.draw.random() < 0.03:
                home.new_roster()
            self.begin(self.dispatch())


def _day(number: int, home: Household) -> None:
    """Short lifetimes bring renewals. With a long one, the home has two appliances."""
    if number % 2:
        home.start_anew(lifetime_slots=home.draw.randint(1, 5))
    _Day(home).play(SLOTS, appliances=2 - number % 2)


def _extreme_grids(home: Household) -> None:
    """The least grid, that with each figure in turn at its most, and the fullest."""
    name, slot_s = home.specimen.category, home.specimen.slot_s
    recipe, ranges = RECIPES[name], list[tuple[int, int]]()
    grids = [recipe.grid(Dice(home.draw, slot_s, ranges))]
    grids += [recipe.grid(Dice(home.draw, slot_s, [], each)) for each in sorted({*ranges})]
    grids += [home.specimen.grid | changes for changes in recipe.fullest(slot_s)]
    for grid in grids:
        try:
            make_category(name, slot_s, grid)
        except ValueError:
            continue
        home.start_anew(categories=[{"name": name, "grid": grid}])
        _Day(home, grid).play(1)


def _edges(request: Wire, field: str, least: int, most: int) -> Iterator[Wire]:
    """The request with one field at, beyond and outside its limits."""
    usual = request[field]
    yield {key: each for key, each in request.items() if key != field}
    odd: list[Any] = [least - 1, most + 1, least + 0.5, str(least)]
    if not isinstance(usual, list):
        yield from (request | {field: each} for each in (*odd, [usual], least, most))
        return
    yield from (request | {field: [each, *usual[1:]]} for each in (*odd, least))
    yield from (request | {field: each} for each in ([*usual[:-1], most], usual[0], usual * 2))
    lists = [key for key, each in request.items() if isinstance(each, list)]
    for length in (0, 1, 8, 9):
        yield request | {key: (request[key] * 9)[:length] for key in lists}


def _limits(home: Household) -> None:
    day = _Day(home)
    usual = day.new_request()
    requests = [usual | changes for changes in day.recipe.borderline(usual)]
    for field, limits in day.recipe.limits.items():
        requests += _edges(usual, field, *limits)
    for request in requests:
        try:
            day.shadow(request)
        except ValueError:
            home.plug_in(request=request, refused=True)
            continue
        if day.is_clear(request):
            day.plug_in(APPLIANCE, request)
            day.report()
            day.begin(day.dispatch())


def _long_jump(home: Household) -> None:
    """A home may drop the switches of the slots that it passed over."""
    day, first = _Day(home), home.slot
    day.plug_in(APPLIANCE, home.specimen.request)
    shadow, wanted = day.latest[APPLIANCE], []
    for slot in range(first, first + 20):
        wanted += [each for each in shadow.report(slot) if each.kind != "switch"]
        shadow.begin(slot, None)
    home.clock(home.stage.codebook.start_ms(first + 19))
    if home.monitor.reports:
        home.acknowledge()
    for _ in range(3):
        home.report()
        home.begin()
    got = [Told.of(each) for each in home.monitor.events.values() if each.kind != "switch"]
    expect(got == wanted, f"the events {wanted}", got)


def _short_day(home: Household) -> None:
    _Day(home).play(12)


def cases() -> Iterator[Case]:
    for name, recipe in RECIPES.items():
        case = partial(Case, category=name, specimen=_specimen)
        rules = ("FIT-1", *recipe.reporting.split(), *recipe.reacting.split())
        for number in range(1, DAYS + 1):
            title = "A day of drawn requests and dispatches, on a drawn grid"
            codebook = {"verification": _VERIFIED} if number % 4 == 1 else {}
            yield case(
                f"{name}.day-{number}", title, rules, partial(_day, number), codebook=codebook
            )
        title = "Takes grids at the limits of their ranges"
        yield case(f"{name}.extreme-grids", title, ("FIT-1",), _extreme_grids)
        title = "Takes requests at their limits, and refuses those beyond"
        yield case(f"{name}.limits", title, (recipe.refusal,), _limits)
        title = "Goes through the slots that a jump passed over"
        yield Case(f"{name}.jump", title, ("SAFE-5",), _long_jump, category=name)
    for name, title, slot_s, passing_s in (
        ("wrap", "Carries on as the milliseconds pass a multiple of 2^32", 0, 440 * 2**32 // 1000),
        ("year-2038", "Carries on as the seconds pass 2^31", 0, 2**31),
        ("year-2106", "Carries on as the seconds pass 2^32", 0, 2**32),
        ("shortest-slots", "Works with slots of a second, as their numbers pass 2^32", 1, 2**32),
        ("longest-slots", "Works with slots of a day", 86_400, 0),
    ):
        specimen = partial(_specimen, slot_s=slot_s, passing_s=passing_s)
        yield Case(f"clock.{name}", title, ("FIT-1",), _short_day, specimen=specimen)
