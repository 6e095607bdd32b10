"""Try every delay at once, by cross-correlation."""

from __future__ import annotations

import numpy as np

from ..blocks.checks import Array
from .experiment import Experiment


class DelayScan:
    """The misfit of offset + gain·x(t − delay) for all delays on an even grid, given any response x.

    Each sample is moved to its nearest grid point. The sums that linear regression needs are then
    correlations of x with the binned data, and the FFT gives them for every shift.
    """

    def __init__(self, experiment: Experiment) -> None:
        from scipy import fft

        # Two points to a sample, but a long record needs only enough to resolve its input.
        most = max(1 << 15, 2 * experiment.edges.size)
        size = int(np.clip(2 * experiment.horizon, 512, most))
        self.grid = np.linspace(0, experiment.horizon, size)
        self._samples = experiment.time.size
        self._length = fft.next_fast_len(2 * size, real=True)
        after = experiment.time >= 0
        bins = np.rint(experiment.time[after] / self.grid[1]).astype(int)
        self._counts = fft.rfft(np.bincount(bins), self._length)
        self._outputs = fft.rfft(np.bincount(bins, experiment.output[after]), self._length)

    def unexplained(self, response: Array) -> Array:
        """Return the share of the output's variance that is left, for each delay in `grid`.

        `response` is x on `grid`, and x is 0 before it.
        """
        from scipy import fft

        plain, squared = fft.rfft([response, response**2], self._length).conj()
        products = [self._counts * plain, self._counts * squared, self._outputs * plain]
        sum_x, sum_xx, sum_xy = fft.irfft(products, self._length)[:, : self.grid.size]
        variation = sum_xx - sum_x**2 / self._samples
        # Where almost nothing of x is left inside the record, the sums are the FFT's rounding errors.
        sound = variation > 1e-10 * sum_xx.max()
        return 1 - np.divide(sum_xy**2, variation * self._samples, out=np.zeros_like(sum_x), where=sound)
