"""Keeping one neighbourhood under its transformer's limit, from clusters and states alone."""
