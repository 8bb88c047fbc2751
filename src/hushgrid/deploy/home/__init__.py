"""Attaching real appliances to a home's node. See docs/appliances.md."""

from hushgrid.deploy.home.interface import Appliance, Home
from hushgrid.deploy.home.service import run_home
from hushgrid.nodes.hems import ApplianceStatus

__all__ = ["Appliance", "ApplianceStatus", "Home", "run_home"]
