"""The registry of appliance categories."""

import importlib

from hushgrid.model.category import Category, Grid

# Named, not imported, so that a home loads only the categories of its programme.
CATEGORIES = {
    "deferrable": "hushgrid.model.categories.deferrable:Deferrable",
    "interruptible": "hushgrid.model.categories.interruptible:Interruptible",
    "battery": "hushgrid.model.categories.battery:Battery",
    "automaton": "hushgrid.model.categories.automaton:Automaton",
    "thermostat": "hushgrid.model.categories.thermostat:Thermostat",
    "thermostat_bins": "hushgrid.model.categories.thermostat_bins:ThermostatBins",
}


def make_category(name: str, slot_s: int, grid: Grid | None = None) -> Category:
    """Return the category `name` on `grid`, or on its default grid.

    Raises:
        ValueError: the name is unknown or the grid is malformed.
    """
    if name not in CATEGORIES:
        raise ValueError(f"unknown category {name!r}; known are {', '.join(CATEGORIES)}")
    module, _, attribute = CATEGORIES[name].partition(":")
    kind: type[Category] = getattr(importlib.import_module(module), attribute)
    return kind(kind.default_grid(slot_s) if grid is None else grid, slot_s)
