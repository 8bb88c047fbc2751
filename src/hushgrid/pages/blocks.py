"""The blocks a page is made of, and their rendering."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from jinja2 import Environment, PackageLoader, StrictUndefined

Tone = Literal["good", "warn", "bad", "plain"]


@dataclass(frozen=True)
class Heading:
    text: str
    level: Literal[2, 3] = 2


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Banner:
    """A verdict or warning that the reader must not miss."""

    title: str
    text: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Stat:
    label: str
    value: str
    note: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Stats:
    """A row of headline figures."""

    items: Sequence[Stat]


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""


@dataclass(frozen=True)
class Chart:
    """A picture. `svg` is trusted markup: take it from `hushgrid.pages.charts`."""

    svg: str
    caption: str


@dataclass(frozen=True)
class Details:
    """Preformatted text, folded away until the reader opens it."""

    summary: str
    text: str


Block = Heading | Text | Bullets | Banner | Stats | Table | Chart | Details


def render_page(title: str, lead: str, blocks: Sequence[Block], refresh_s: int = 0) -> str:
    """Return a whole page, which reloads itself every `refresh_s` seconds if that is set."""
    environment = Environment(
        loader=PackageLoader("hushgrid.pages", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    kinds = [(type(block).__name__, block) for block in blocks]
    template = environment.get_template("page.html")
    return template.render(title=title, lead=lead, blocks=kinds, refresh_s=refresh_s)


def write_page(path: Path, title: str, lead: str, blocks: Sequence[Block]) -> Path:
    """Write a page to `path`, making its folder if needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(render_page(title, lead, blocks), encoding="utf-8")
    return path
