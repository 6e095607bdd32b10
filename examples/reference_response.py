"""Make a loop with a saturating heater follow a reference model, and check it against a specification."""

import numpy as np

from xiloop.blocks import PID, Delay, LaplaceFunction, TransferFunction
from xiloop.diagrams import Diagram
from xiloop.tuning import Specification, quality, tune_response

loop = Diagram(inputs=["r"])
loop.add("u", PID(kp=2.5, ki=0.5, lower=0, upper=1.5), "r", "y")
loop.add("late", Delay(2), "u")
loop.add("y", TransferFunction([1], [30, 13, 1]), "late")

t, reference = np.linspace(0, 100, 501), LaplaceFunction("exp(-2*s)/(4*s + 1)^2")
wanted = Specification(overshoot=2, settling_time=30, damping=0.97, ranges={"u": (0, 1.5)})
bounds = {"u.kp": (0, 20), "u.ki": (0, 5)}
best = tune_response(loop, bounds, t, {"r": 1}, {"y": reference}, specification=wanted, ms={"y": 1.7})
print(best)
print(quality(best.diagram.simulate(t, {"r": 1}), {"y": "r"}, wanted))
best.plot()[0].figure.savefig("reference_response.png")
