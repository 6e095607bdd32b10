"""Fitting of standard process models, with no starting values."""
