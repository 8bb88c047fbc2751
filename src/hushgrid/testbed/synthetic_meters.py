"""The released path of `hushgrid.synthetic.households`."""

from hushgrid.synthetic.households import synthetic_household

__all__ = ["synthetic_household"]
