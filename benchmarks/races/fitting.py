"""First order plus dead time on the measured kiln record, or else on the simulated example."""

import os
from functools import cache
from pathlib import Path

import numpy as np


@cache
def data():
    from xiloop.identification import read_record

    if folder := os.environ.get("XILOOP_MEASURED_DATA"):
        record = read_record(Path(folder, "kiln_step.tsv"))
        return record.time, record["control_ms"], record["kiln_C"]
    record = read_record(Path(__file__).parents[2] / "examples" / "simulated_step.csv")
    return record.time, record[2], record[3]


def xiloop():
    from xiloop.identification import Record, fit_process

    t, u, y = data()
    return lambda: fit_process(Record(t, {"u": u, "y": y}), input="u", output="y").rms


def least_squares():
    """Five starts. lsim needs even samples, so the model is run on an even grid and interpolated."""
    from scipy.optimize import least_squares
    from scipy.signal import lsim

    t, u, y = data()
    t = t - t[0]
    grid = np.linspace(0, t[-1], len(t))
    held = (u - u[0])[np.searchsorted(t, grid + 0.5 * grid[1], side="right") - 1]

    def residuals(p):
        return p[3] + np.interp(t - p[2], grid, lsim(([p[0]], [p[1], 1]), held, grid, interp=False)[1]) - y

    def run():
        gain, span = np.ptp(y) / np.ptp(u), t[-1]
        starts = [
            (gain, span * lag, span * delay, y[0])
            for lag, delay in ((0.03, 0.01), (0.1, 0.001), (0.1, 0.05), (0.3, 0.01), (1, 0.1))
        ]
        bounds = ([-np.inf, 1e-3, 0, -np.inf], [np.inf, np.inf, span, np.inf])
        return min(
            np.sqrt(np.mean(least_squares(residuals, x, bounds=bounds, x_scale="jac").fun ** 2))
            for x in starts
        )

    return run
