"""Loads that may start late but cannot pause, such as a dishwasher or a simple car charger."""

from hushgrid.model.categories.deferrable.category import Deferrable
from hushgrid.model.categories.deferrable.clusters import charger_grid
from hushgrid.model.categories.deferrable.jobs import Jobs

__all__ = ["Deferrable", "Jobs", "charger_grid"]
