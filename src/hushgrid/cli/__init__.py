"""The `hushgrid` command. Nothing imports this package."""
