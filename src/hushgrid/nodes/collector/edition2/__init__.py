"""Edition 2 at a collector: the mixes themselves keep each tally to one total."""

from hushgrid.nodes.collector.edition2.sender import Edition2

__all__ = ["Edition2"]
