"""Thermostats in the paper's coarse clustering: on or off, and how soon they must switch."""

from hushgrid.model.categories.thermostat.category import Thermostat

__all__ = ["Thermostat"]
