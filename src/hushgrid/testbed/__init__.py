"""Scenarios, simulated appliances and network, and the run folder."""

from hushgrid.testbed.api import Run, run_scenario

__all__ = ["Run", "run_scenario"]
