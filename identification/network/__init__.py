"""Inverse problems of thermal networks."""
