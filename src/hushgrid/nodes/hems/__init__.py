"""The home energy manager."""

from hushgrid.nodes.hems.machine import Hems

__all__ = ["Hems"]
