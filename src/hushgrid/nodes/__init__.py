"""The HEMS, collector and aggregator as state machines, and what drives them."""
