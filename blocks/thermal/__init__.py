"""Thermal networks: nodes joined by conduction, radiation and convection."""
