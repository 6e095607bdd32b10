"""Rational models of low order, for any linear block or diagram."""
