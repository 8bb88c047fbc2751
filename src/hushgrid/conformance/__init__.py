"""The conformance suite for home clients. docs/conformance.md describes it."""
