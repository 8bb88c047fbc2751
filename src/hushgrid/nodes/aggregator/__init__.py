"""The aggregator."""

from hushgrid.nodes.aggregator.machine import Aggregator

__all__ = ["Aggregator"]
