"""Nodes as services on the wall clock. The public interface is `hushgrid.deploy.home`."""
