"""What drives a node: MQTT and its brokers, the wall clock, and SQLite."""
