"""Grids, requests and commands drawn at random, within the limits of the categories' pages."""

from hushgrid.conformance.drawing import scheduled, thermal
from hushgrid.conformance.drawing.dice import Recipe

RECIPES: dict[str, Recipe] = {
    "deferrable": scheduled.Deferrable(),
    "interruptible": scheduled.Interruptible(),
    "battery": scheduled.Battery(),
    "automaton": scheduled.Automaton(),
    "thermostat": thermal.Thermostat(),
    "thermostat_bins": thermal.ThermostatBins(),
}
