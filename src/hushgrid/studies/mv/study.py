"""How often each method accuses honest homes and catches cheats.

Each trial adds a charging session to one real day of a home, once for each behaviour, and judges
it against the days before. The checks never learn which behaviour they are given.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from hushgrid.errors import InputError
from hushgrid.metercheck.judging import SUBMETER
from hushgrid.studies.mv.homes import Home
from hushgrid.verification import Verdict, check_submeter
from hushgrid.verification.household import Method, check_household_variants
from hushgrid.verification.profiles import Floats

METHODS = (*(method.value for method in Method), SUBMETER)
BEHAVIOURS = ("honest", "imperfect", "ignored", "partial", "never_ran")
# The paper's cars need one to five hours of charge.
SESSION_HOURS = (1, 2, 3, 4, 5)
# The imperfect car obeys, but draws this much less power and is full this much sooner.
WEAKER, SOONER = 0.05, 0.1
# A submetered day with less than this holds no charging session.
LEAST_SESSION_KWH = 1.0


@dataclass(frozen=True)
class Design:
    """What to try. Every `every`th day after the first `history_days` is a trial."""

    powers_kw: Sequence[float] = (0.5, 1.1, 3.3)
    shifts_h: Sequence[float] = (1.0, 2.0, 3.0)
    methods: Sequence[str] = METHODS
    history_days: int = 90
    every: int = 5
    false_alarm: float = 0.01
    seed: int = 0

    def __post_init__(self) -> None:
        for flag, values, most in (
            ("--power", self.powers_kw, 1000),
            ("--shift", self.shifts_h, 12),
        ):
            if not all(0 < value <= most for value in values):
                raise InputError(f"{flag}: each value must be above 0 and at most {most}")
        if unknown := set(self.methods) - set(METHODS):
            raise InputError(f"--method: {min(unknown)!r} is none of {', '.join(METHODS)}")
        if not 0 < self.false_alarm < 0.5:
            raise InputError(f"--false-alarm: {self.false_alarm} is not between 0 and 0.5")


@dataclass(frozen=True)
class Case:
    """One row of the results. `power_kw` is None for the home's own submetered sessions."""

    method: str
    power_kw: float | None
    shift_h: float


@dataclass
class Outcomes:
    """The verdicts of one case, counted by home and behaviour."""

    counts: Counter[tuple[str, str, Verdict]] = field(default_factory=Counter)
    trials: Counter[str] = field(default_factory=Counter)

    def share(self, behaviour: str, verdict: Verdict, home: str | None = None) -> float:
        """The share of all trials, or of one home's, in which a behaviour got a verdict."""
        homes = [home] if home else list(self.trials)
        found = sum(self.counts[name, behaviour, verdict] for name in homes)
        return found / sum(self.trials[name] for name in homes)


def run_study(
    homes: Sequence[Home], design: Design, progress: Callable[[str], object] = lambda _: None
) -> dict[Case, Outcomes]:
    """Try every method on every home.

    Raises:
        InputError: No home has days beyond its history.
    """
    results: dict[Case, Outcomes] = defaultdict(Outcomes)
    for number, home in enumerate(homes):
        progress(f"{home.name}: {len(home.days)} days")
        rng = np.random.default_rng([design.seed, number])
        for row, power_kw, shift_h, dispatched_kw in _trials(home, design, rng):
            unmanaged_kw = _rotated(dispatched_kw, -shift_h * 3600 / home.step_s)
            for method in dict.fromkeys(design.methods):
                outcomes = results[Case(method, power_kw, shift_h)]
                outcomes.trials[home.name] += 1
                verdicts = _judge(
                    home, row, dispatched_kw, unmanaged_kw, method, design.false_alarm
                )
                outcomes.counts.update(
                    (home.name, *pair) for pair in zip(BEHAVIOURS, verdicts, strict=True)
                )
    if not results:
        raise InputError(
            f"no home has days beyond its first {design.history_days} (--history-days)"
        )
    order = sorted(
        results, key=lambda c: (METHODS.index(c.method), c.power_kw or math.inf, c.shift_h)
    )
    return {case: results[case] for case in order}


def _trials(
    home: Home, design: Design, rng: np.random.Generator
) -> Iterator[tuple[int, float | None, float, Floats]]:
    """Each trial's day, power, shift and dispatched profile.

    A session starts at any time of day. One that passes midnight goes on in the same day's
    morning, as if it were repeated every night.
    """
    samples = home.inflexible_kw.shape[1]
    rows = np.flatnonzero(~np.isnan(home.inflexible_kw).all(axis=1))
    for row in rows[design.history_days :: design.every]:
        running = np.arange(samples) * home.step_s < rng.choice(SESSION_HOURS) * 3600
        running = np.roll(running, rng.integers(samples))
        sessions: dict[float | None, Floats] = {kw: kw * running for kw in design.powers_kw}
        if home.appliance_kw is not None:
            real_kw = np.nan_to_num(home.appliance_kw[row])
            if real_kw.sum() * home.step_s / 3600 >= LEAST_SESSION_KWH:
                sessions[None] = real_kw
        for power_kw, dispatched_kw in sessions.items():
            for shift_h in dict.fromkeys(design.shifts_h):
                yield int(row), power_kw, shift_h, dispatched_kw


def _rotated(power_kw: Floats, steps: float) -> Floats:
    positions = np.arange(len(power_kw))
    rotated_kw: Floats = np.interp(positions - steps, positions, power_kw, period=len(power_kw))
    return rotated_kw


def _imperfect(dispatched_kw: Floats) -> Floats:
    """The dispatch, a little weaker and without its end, which may lie past midnight."""
    idle = dispatched_kw <= 0.01 * dispatched_kw.max()
    first = int(idle.argmax())
    session_kw = np.roll(dispatched_kw, -first)
    drawn = np.minimum(np.cumsum(session_kw), (1 - SOONER) * session_kw.sum())
    drawn_kw: Floats = (1 - WEAKER) * np.roll(np.diff(drawn, prepend=0), first)
    return drawn_kw


def _judge(
    home: Home, row: int, dispatched_kw: Floats, unmanaged_kw: Floats, method: str, nominal: float
) -> list[Verdict]:
    drawn_kw = np.array(
        [
            dispatched_kw,
            _imperfect(dispatched_kw),
            unmanaged_kw,
            (dispatched_kw + unmanaged_kw) / 2,
            np.zeros_like(dispatched_kw),
        ]
    )
    if method == SUBMETER:
        return [check_submeter(kw, dispatched_kw, home.step_s).verdict for kw in drawn_kw]
    findings = check_household_variants(
        *(home.inflexible_kw[:row], home.days[:row], int(home.days[row])),
        *(home.inflexible_kw[row] + drawn_kw, dispatched_kw, unmanaged_kw),
        *(home.step_s, method, nominal),
    )
    return [finding.verdict for finding in findings]
