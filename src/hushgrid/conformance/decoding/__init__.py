"""Explaining a captured packet, as far as the keys at hand allow."""
