"""Hushgrid: the reference implementation of anonymous demand response."""
