"""Attacks. Each guesses from what one party holds, and is then scored against the answers."""
