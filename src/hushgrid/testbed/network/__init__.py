"""Many nodes in one process under a simulated clock, over memory or a real broker."""
