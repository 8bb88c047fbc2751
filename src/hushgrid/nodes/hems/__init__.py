"""The home energy manager."""

from hushgrid.nodes.hems.machine import ApplianceStatus, Hems

__all__ = ["ApplianceStatus", "Hems"]
