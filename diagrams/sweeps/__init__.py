"""Parameter sweeps and Monte Carlo runs."""
