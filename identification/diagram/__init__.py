"""Fitting of chosen parameters of any diagram."""
