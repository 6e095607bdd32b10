"""Tune a digital PI for a heater zone, to reject an instrument's heat at an oscillation index of 1.15."""

from xiloop.blocks import PID, Gain, ParallelLags, Sum
from xiloop.diagrams import Diagram
from xiloop.tuning import minimax

zone = Diagram(inputs=["r", "d"])
zone.add("u", PID(kp=0.3, ki=2e-4, period=500), "r", "y")
zone.add("far", ParallelLags([1.782, -0.187], [23594.447, 1706.903], 1.697e-6), "u")
zone.add("near", ParallelLags([1.665, 0.861, 6.571e-5], [561.2, 7393.684, 5100.516], 2.535e-5), "u")
zone.add("instrument", ParallelLags([-0.148, -0.017, -0.097], [42189.749, 51184.95, 7817.164], 1.366e-5), "d")
zone.add("surroundings", ParallelLags([1.199, 0.004], [103661.045, 305.047], 1.079e-6), "y")
zone.add("loss", Gain(0.7488), "surroundings")
zone.add("y", Sum("+++-"), "far", "near", "instrument", "loss")

best = minimax(zone, {"u.kp": (0, 10), "u.ki": (0, 1)}, minimize=("d", "y"), limits={("r", "y"): 1.15})
print(best)
best.plot()[0].figure.savefig("minimax_zone.png")
