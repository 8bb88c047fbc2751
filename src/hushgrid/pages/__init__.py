"""Offline HTML pages with one look. A page is a list of blocks; all text in them is escaped."""

from hushgrid.pages.blocks import (
    Banner,
    Block,
    Bullets,
    Chart,
    Details,
    Heading,
    Stat,
    Stats,
    Table,
    Text,
    render_page,
    write_page,
)

__all__ = [
    "Banner",
    "Block",
    "Bullets",
    "Chart",
    "Details",
    "Heading",
    "Stat",
    "Stats",
    "Table",
    "Text",
    "render_page",
    "write_page",
]
