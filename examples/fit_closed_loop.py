"""Find a pipe's delay and a heater's limit from a simulated log of a loop that was never opened."""

import matplotlib.pyplot as plt
import numpy as np

from xiloop.blocks import PID, Delay, Lag, Saturation, Sum, TimeSeries
from xiloop.diagrams import Diagram
from xiloop.identification import Record, fit

loop = Diagram(inputs=["r"], outputs=["y"])
loop.add("e", Sum("+-"), "r", "y")
loop.add("u", PID(kp=2, ki=0.2), "e")
loop.add("power", Saturation(0, 1.3), "u")
loop.add("pipe", Delay(2.3), "power")
loop.add("y", Lag(1, 10), "pipe")

t = np.arange(0, 160, 0.5)
set_point = np.select([t < 5, t < 60, t < 110], [0, 1, 0.3], 0.8)
logged = loop.simulate(t, {"r": TimeSeries(t, set_point, hold=True)})["y"]
record = Record(t, {"r": set_point, "y": logged + 0.01 * np.random.default_rng(0).normal(size=t.size)})

guess = loop.with_parameters({"pipe.time": 6, "power.upper": 4, "y.time_constant": 30})
found = fit(guess, {"pipe.time": (0, 10), "power.upper": (0.5, 5), "y.time_constant": (1, 100)}, record)
print(found)

figure, axes = plt.subplot_mosaic("aab;ccd", figsize=(11, 6.5), layout="constrained")
found.plot(axes["a"])
found.plot_correlations(axes["b"])
found.plot_residuals([axes["c"], axes["d"]])
figure.suptitle("Simulated data")
figure.savefig("fit_closed_loop.png")
