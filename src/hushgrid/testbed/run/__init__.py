"""`hushgrid run`: a scenario played through the real nodes, and the folder that it leaves."""
