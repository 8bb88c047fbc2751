"""Thermostats in the paper's full model: a Markov chain over temperature bins for each cluster."""

from hushgrid.model.categories.thermostat_bins.category import ThermostatBins

__all__ = ["ThermostatBins"]
