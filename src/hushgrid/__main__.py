"""Lets `python -m hushgrid` stand in for the `hushgrid` command."""

from hushgrid.cli.app import main

main()
