"""The neighbourhood collector, which also serves as a mix and a witness."""

from hushgrid.nodes.collector.machine import Collector

__all__ = ["Collector"]
