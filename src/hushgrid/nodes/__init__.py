"""The HEMS, collector and aggregator as state machines that do no I/O."""
