"""The studies behind `hushgrid study`."""
