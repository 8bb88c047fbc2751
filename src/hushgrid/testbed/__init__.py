"""Scenarios, brokers, simulated homes, faults, reports and studies."""
