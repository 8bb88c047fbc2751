"""Running somebody else's home client through the adapter of spec/adapter.md."""
