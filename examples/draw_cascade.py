"""Draw a cascade that holds a wall's back face at temperature, with its inner loop opened."""

from xiloop.blocks import PID, Lag, Saturation, Sum, Wall, Xi
from xiloop.diagrams import Diagram

heater = Diagram(inputs=["demand"], outputs=["q"])
heater.add("δ", Sum("+-"), "demand", "q")
heater.add("v", PID(kp=4, ki=1), "δ")
heater.add("q", Lag(1, 3), "v")

loop = Diagram(inputs=["r"], outputs=["θ"])
loop.add("ε", Sum("+-"), "r", "measured")
loop.add("u", PID(kp=900, ki=6), "ε")
loop.add("limited", Saturation(0, 5e4), "u")
loop.add("heater", heater, "limited")
loop.add("wall", Wall(0.02, 45, 7500, 400, left="flux"), "heater")
loop.add("θ", Xi(0.02), "wall")
loop.add("measured", Lag(1, 2), "θ")

loop.draw("cascade.svg", expand="heater")
