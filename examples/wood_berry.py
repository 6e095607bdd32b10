"""Pair and tune the two loops of the Wood-Berry distillation column, against its customary BLT setting."""

import numpy as np

from xiloop.blocks import PID, Delay, Lag, Sum
from xiloop.diagrams import Diagram
from xiloop.tuning import relative_gain_array, tune_loops, tune_response

# Each channel is a gain, a lag and a delay, in minutes.
column = Diagram(inputs=["u1", "u2"], outputs=["y1", "y2"])
for i, row in enumerate([[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]], 1):
    for j, (gain, lag, delay) in enumerate(row, 1):
        column.add(f"late{i}{j}", Delay(60 * delay), f"u{j}")
        column.add(f"g{i}{j}", Lag(gain, 60 * lag), f"late{i}{j}")
    column.add(f"y{i}", Sum("++"), f"g{i}1", f"g{i}2")
print(relative_gain_array(column).round(3))

blt = Diagram(inputs=["r1", "r2"])
blt.add("u1", PID(0.375, 0.375 / (60 * 8.29)), "r1", "column.y1")
blt.add("u2", PID(-0.075, -0.075 / (60 * 23.6)), "r2", "column.y2")
blt.add("column", column, "u1", "u2")

robust = tune_loops(blt, ["u1", "u2"], ms=1.6)
print(robust)

bounds = {"u1.kp": (0.1, 2), "u1.ki": (1e-4, 1e-2), "u2.kp": (-0.5, -0.01), "u2.ki": (-2e-3, -2e-5)}
targets = {"column.y1": "r1", "column.y2": "r2"}
t = np.linspace(0, 12_000, 601)
best = tune_response(blt, bounds, t, [{"r1": 1}, {"r2": 1}], targets, ms={tuple(targets): 2.1})
print(best)
best.plot()[0].figure.savefig("wood_berry.png")
