"""Transfer functions given as any formula in s."""
