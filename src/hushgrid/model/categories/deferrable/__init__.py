"""Loads that may start late but cannot pause, such as a dishwasher or a simple car charger."""

from hushgrid.model.categories.deferrable.category import Deferrable
from hushgrid.model.categories.deferrable.clusters import charger_grid

__all__ = ["Deferrable", "charger_grid"]
