"""The neighbourhood collector, which also serves as a mix."""

from hushgrid.nodes.collector.machine import Collector

__all__ = ["Collector"]
