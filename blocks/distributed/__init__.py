"""Blocks whose dynamics are no ratio of polynomials: walls, plates, flows, pipes, and their sensors."""
