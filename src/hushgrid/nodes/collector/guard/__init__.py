"""The neighbourhood guard: a collector keeps its homes under its transformer's limit."""

from hushgrid.nodes.collector.guard.machine import Forecast, GuardStatus, NeighbourhoodGuard

__all__ = ["Forecast", "GuardStatus", "NeighbourhoodGuard"]
