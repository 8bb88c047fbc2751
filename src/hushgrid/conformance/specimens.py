"""For each category, the grid and the plain request that its file of cases opens with."""

import tomllib
from functools import cache
from itertools import cycle, islice
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from hushgrid.model.categories import CATEGORIES
from hushgrid.settings import Settings


class Row(Settings):
    """One slot of a scripted case. The fields stand in the order in which things happen."""

    repeat: int = 1
    owner: Literal["unplug", "override"] | None = None
    sense: dict[str, int] | None = None
    refused: bool = False
    """Whether the readings are to be refused."""
    then_w: float | None = None
    """The power straight after that, still in the slot before."""
    events: str = ""
    """All the events of the slot, such as `arrival 2 31; departure done 2 31`."""
    after_cutoff: Literal["unplug", "override"] | None = None
    command: Literal["go", "stay", "short", "long"] | None = None
    set: dict[int, int] = Field(default_factory=dict)
    """Thresholds by index, in place of the command's."""
    call: tuple[int, int] | None = None
    """Index and rank: that threshold is rank × 65536 + coin + 1, and the others say stay."""
    miss: tuple[int, int] | None = None
    """That threshold is rank × 65536 + coin, and the others say go."""
    nonces: int | None = None
    before_start_w: float | None = None
    """The power one millisecond before the slot starts."""
    power_w: float = 0


class Script(Settings):
    """A case as data. `request` and `grid` hold only what differs from the specimen's."""

    id: str
    title: str
    requirements: tuple[str, ...]
    request: dict[str, Any] = Field(default_factory=dict)
    without: str | None = None
    grid: dict[str, Any] = Field(default_factory=dict)
    command_length: int | None = None
    codebook: dict[str, Any] = Field(default_factory=dict)
    refused: bool = False
    shortfall_wh: float = 0
    slots: tuple[Row, ...] = ()


class Specimen(Settings):
    """`request` can wait for four slots, and starts at `power_w` as soon as it is told to go."""

    category: str
    slot_s: int
    first_slot: int
    grid: dict[str, Any]
    request: dict[str, Any]
    power_w: float
    command_length: int
    go: tuple[int, ...]
    """Repeated to the command's length, this calls every appliance."""
    case: tuple[Script, ...]

    def command(self, *, go: bool, length: int | None = None) -> list[int]:
        return list(islice(cycle(self.go if go else [0]), length or self.command_length))


@cache
def specimens() -> dict[str, Specimen]:
    folder = Path(__file__).with_name("cases")
    return {
        name: Specimen(category=name, **tomllib.loads((folder / f"{name}.toml").read_text("utf-8")))
        for name in CATEGORIES
    }
