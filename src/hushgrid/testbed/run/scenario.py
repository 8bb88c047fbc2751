"""Scenarios: what a run simulates. docs/testbed.md describes every key."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hushgrid.errors import InputError
from hushgrid.model.categories import CATEGORIES
from hushgrid.nodes.aggregator.machine import HORIZON_SLOTS
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.roster import MAX_COLLECTORS
from hushgrid.readers import ReadOptions
from hushgrid.settings import Settings, read_toml, validated
from hushgrid.testbed.adversaries import ADVERSARIES
from hushgrid.testbed.network.faults import BUILT_IN_FAULTS
from hushgrid.testbed.workloads import workload_of

BUILT_IN = Path(__file__).with_name("scenarios")

Share = Annotated[float, Field(ge=0, le=1)]
Ratio = Annotated[float, Field(ge=0.01, le=100)]


class Appliances(Settings):
    category: str
    per_home: float = Field(default=1.0, gt=0, le=8)
    grid: dict[str, Any] | None = None


class Behaviour(Settings):
    unplug_share: Share = 0.0
    override_share: Share = 0.0
    impossible_share: Share = 0.0
    cheat_share: Share = 0.0
    cheat: Literal["ignore", "replug", "empty", "backdate", "decoy"] = "ignore"
    slow_share: Share = 0.0
    deadlines: Literal["stated", "known", "guessed"] = "stated"


class Reduction(Settings):
    neighbourhood: int | None = Field(default=None, ge=0)
    from_hour: float = Field(ge=0)
    hours: float = Field(gt=0)
    share: float = Field(ge=0.01, le=1)


class Network(Settings):
    limit_range: tuple[Ratio, Ratio] = (0.8, 1.5)
    meters: Path | None = None
    reductions: tuple[Reduction, ...] = ()


class Scenario(Settings):
    format: Literal[1] = 1
    homes: int = Field(default=200, ge=1, le=1_000_000)
    collectors: int = Field(default=5, ge=1, le=MAX_COLLECTORS)
    size_ratio: float = Field(default=10.0, ge=1, le=1000)
    appliances: list[Appliances] = Field(default=[Appliances(category="deferrable")], min_length=1)
    behaviour: Behaviour = Behaviour()
    network: Network | None = None
    guard: bool = True
    daily_spread: Share = 0.12
    seed: int = Field(default=1, ge=0)

    slot_s: int = Field(default=900, ge=30, le=3600)
    days: int = Field(default=1, ge=1, le=62)
    hours: int | None = Field(default=None, ge=1, le=24)
    sense_s: int = Field(default=180, ge=1)
    sessions: Path | None = None
    prices: Path | None = None
    read_sessions: ReadOptions = ReadOptions()
    read_prices: ReadOptions = ReadOptions()
    read_meters: ReadOptions = ReadOptions()
    date: dt.date | None = None
    timezone: str | None = None

    privacy: Literal["plain", "onion", "sum", "dp"] = "sum"
    epsilon: float | None = Field(default=None, ge=0.001, le=1000)
    cover: bool = False
    suite: Literal["x25519", "mlkem768-x25519"] = "x25519"
    min_batch: int | None = Field(default=None, ge=2)
    backbone: Literal[1, 2] | None = None
    dishonest: int | None = Field(default=None, ge=1)
    meter: Literal["submeter", "household"] | None = None

    scheduler: str = "mpc"
    forecast: Literal["fitted", "learnt"] = "fitted"
    horizon_slots: int = Field(default=HORIZON_SLOTS, ge=1, le=1440)
    fleet_limit_kw: float | tuple[float, ...] | None = None
    demand_charge_per_kw: float = 0.0
    hourly_blocks: bool = False
    regulation_price_per_mwh: float | None = Field(default=None, ge=0)

    broker: str = "auto"
    homes_per_connection: int = Field(default=1, ge=1, le=5000)
    faults: str | None = None
    adversary: str | None = None
    external_client: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_adversary(cls, keys: Any) -> Any:
        name = keys.get("adversary") if isinstance(keys, dict) else None
        if not isinstance(name, str):
            return keys
        if name not in ADVERSARIES:
            raise ValueError(f"unknown adversary {name!r}; known: {', '.join(ADVERSARIES)}")
        return {**ADVERSARIES[name].needs, **keys}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [each.category for each in self.appliances]
        if unknown := set(names) - CATEGORIES.keys():
            raise ValueError(f"unknown category {min(unknown)!r}; known: {', '.join(CATEGORIES)}")
        if len(set(names)) < len(names):
            raise ValueError("appliances: each category may be listed once")
        if 3600 % self.slot_s:
            raise ValueError("slot_s must divide an hour")
        if self.hours and self.days > 1:
            raise ValueError("hours cuts one day short, and cannot go with several days")
        for cut in self.network.reductions if self.network else ():
            if (cut.neighbourhood or 0) >= self.collectors:
                raise ValueError(
                    f"network.reductions: there is no neighbourhood {cut.neighbourhood}; "
                    f"they are numbered from 0 to {self.collectors - 1}"
                )
        if self.privacy != "plain" and self.collectors < HOPS:
            raise ValueError(f"privacy {self.privacy} needs at least {HOPS} collectors, as mixes")
        if self.homes < self.collectors:
            raise ValueError(f"{self.homes} homes are too few for {self.collectors} collectors")
        if self.epsilon is not None and self.privacy != "dp":
            raise ValueError("epsilon applies only at privacy dp")
        if self.sessions and not any(workload_of(name).replay for name in names):
            raise ValueError("sessions are replayed as deferrable loads, and there are none")
        if self.behaviour.deadlines == "guessed" and not self.sessions:
            raise ValueError("behaviour.deadlines: owners can guess only from a file of sessions")
        return self

    @property
    def verifies(self) -> bool:
        return self.meter is not None or self.behaviour.cheat_share > 0

    def reading(self, file: Literal["sessions", "prices", "meters"]) -> ReadOptions:
        """Return a file's options, under which messages name what a run takes."""
        options: ReadOptions = getattr(self, f"read_{file}")
        flags = ["day_first", "encoding", "decimal", "charger_kw"]
        flags += [] if file == "meters" else ["timezone"]
        if file == ("prices" if self.prices else "sessions"):
            flags += ["unit", "value_column", "where"]
        return options.given_as(f"--read {file}.{{}}, or a key under [read_{file}]", flags)


def load_scenario(source: str = "ev", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a built-in scenario or a TOML file, and apply the overrides that are not None.

    Raises:
        InputError: there is no such scenario, or a value is wrong.
    """
    names = sorted(path.stem for path in BUILT_IN.glob("*.toml"))
    path = BUILT_IN / f"{source}.toml" if source in names else Path(source)
    if not path.exists():
        raise InputError(
            f"{source}: no such file, and the built-in scenarios are {', '.join(names)}"
        )
    values = read_toml(path)
    if not values:
        raise InputError(f"{source}: this scenario sets nothing; give it a key such as homes = 200")
    # A scenario's files lie beside it, wherever it is run from.
    for key in ("sessions", "prices", "faults"):
        value = values.get(key)
        if isinstance(value, str) and not (key == "faults" and value in BUILT_IN_FAULTS):
            values[key] = str(path.parent / value)
    network = values.get("network")
    if isinstance(network, dict) and isinstance(network.get("meters"), str):
        network["meters"] = str(path.parent / network["meters"])
    for key, value in (overrides or {}).items():
        if isinstance(value, dict) and isinstance(values.setdefault(key, {}), dict):
            values[key] |= {name: each for name, each in value.items() if each is not None}
        elif value is not None:
            values[key] = value
    return validated(Scenario, values, f"scenario {source}")
