"""What each party of a run saw, and attacks on it."""

from hushgrid.audit.findings import Audit, audit_run

__all__ = ["Audit", "audit_run"]
