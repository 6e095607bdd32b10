"""Simulation in time: the tables, the compiled kernel, and the results."""
