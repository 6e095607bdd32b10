"""What a fit's residuals say against it."""

from __future__ import annotations

import numpy as np

from ..blocks.checks import Array
from .errors import places

LEAST_EXPLAINED = 0.8
# Shares of the output's range: the RMS of a misfit, and the height of a spike, that deserve a warning.
NOTABLE_MISFIT, NOTABLE_SPIKE = 0.04, 0.15


def residual_doubts(name: str, time: Array, measured: Array, fitted: Array) -> list[str]:
    """Return the likeliest cause of large residuals, if they are large."""
    from scipy.ndimage import median_filter

    # A running median follows the response, even through a jump, but passes over spikes.
    smooth = median_filter(measured, 5, mode="mirror")
    span = np.ptp(smooth) or np.ptp(measured)
    residuals = (measured - fitted) / span
    departures = np.minimum(abs(measured - smooth) / span, abs(residuals))
    noise = np.quantile(abs(np.diff(residuals)), 0.75)
    spikes = time[departures > max(NOTABLE_SPIKE, 6 * noise)]
    if spikes.size:
        return [
            f"The output {name!r} has spikes at {places([f'{t:g} s' for t in spikes], 'time')}, which pull "
            "on the fit. If the sensor failed there, empty those cells."
        ]
    explained = 1 - np.mean(residuals**2) / np.var(measured / span)
    if explained < LEAST_EXPLAINED:
        return [
            f"The model explains only {100 * max(explained, 0):.0f} % of the variance of {name!r}. "
            "Check input=, output= and input_before=; noise or another input may dominate."
        ]
    misfit = np.sqrt(np.mean(residuals**2))
    if misfit > max(NOTABLE_MISFIT, 1.5 * noise):
        return [
            f"The model misses the shape of {name!r} by {100 * misfit:.0f} % of its range, which is more "
            "than its noise. Look at the plot: the plant may oscillate, be nonlinear, or not have "
            "started at rest."
        ]
    return []
