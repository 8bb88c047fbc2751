"""Appliances, populations, planning and scheduling. Arrays in, arrays out."""
