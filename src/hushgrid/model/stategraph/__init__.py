"""Appliances that walk a graph of states, one move a slot, and must arrive by a deadline.

A report's cluster is the time left (`clock`) and its state is a node of the graph (`graph`).
Interruptible loads, batteries and automata differ only in their graphs and linear programs.
"""
