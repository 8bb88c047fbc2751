"""Made-up inputs, for runs and studies that are given no files."""
