"""Transformers under four schemes, against a clairvoyant bound."""
