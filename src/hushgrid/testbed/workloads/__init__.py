"""What households ask of their appliances: one module of generators for each category."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Request

Draw = Callable[[np.random.Generator, int, float, float, float], tuple[Floats, list[Request]]]
"""`draw(rng, count, midnight_s, day_s, end_s)`: plug-in times in that day, and their requests."""
