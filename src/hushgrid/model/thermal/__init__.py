"""What the two thermostat categories share: room physics, local rules, clusters and capacity."""
