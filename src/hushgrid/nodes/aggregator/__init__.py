"""The aggregator."""

from hushgrid.nodes.aggregator.forecast import FixedForecast
from hushgrid.nodes.aggregator.machine import Aggregator, Round

__all__ = ["Aggregator", "FixedForecast", "Round"]
