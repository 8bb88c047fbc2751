"""The home energy manager."""

from hushgrid.nodes.hems.household import ApplianceStatus
from hushgrid.nodes.hems.machine import Hems

__all__ = ["ApplianceStatus", "Hems"]
