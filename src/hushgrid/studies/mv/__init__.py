"""How well verification tells obedient homes from others."""
