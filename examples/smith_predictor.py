"""A Smith predictor on a coolant pipe: how wrong may its model's delay be?

Writes smith_predictor.png.
"""

import matplotlib.pyplot as plt
import numpy as np

from xiloop.blocks import PID, Delay, Lag
from xiloop.diagrams import Diagram
from xiloop.tuning import smith_predictor

loop = Diagram(inputs=["r"])
loop.add("u", smith_predictor(PID(kp=2, ki=0.1), Lag(1, 20), delay=60), r="r", y="y")
loop.add("pipe", Delay(60), "u")
loop.add("y", Lag(1, 20), "pipe")
print(loop.loop_transfer("pipe").margins())

t = np.linspace(0, 600, 1201)
figure, axes = plt.subplots(layout="constrained")
for delay in (60, 70, 80):
    actual = loop.with_parameters({"pipe.time": delay})
    closed = actual.transfer("r", "y")
    verdict = "stable" if closed.is_stable() else "unstable"
    print(f"true delay {delay} s: {verdict}, rightmost pole {closed.poles()[0]:.4f}")
    axes.plot(t, closed.step(t), label=f"true delay {delay} s, {verdict}")
axes.set(xlabel="Time (s)", ylabel="Step response", title="Smith predictor designed for 60 s")
axes.legend()
figure.savefig("smith_predictor.png")
