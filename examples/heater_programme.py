"""Find the heater power that makes a radiating compartment follow a swing of temperature."""

import numpy as np

from xiloop.blocks import ThermalNetwork
from xiloop.diagrams import Diagram
from xiloop.tuning import tracking_programme

network = ThermalNetwork(
    capacities={"shell": 4.072e5, "unit": 5.107e4, "radiator": 3.432e4},
    conduction={("shell", "unit"): 0.566, ("shell", "radiator"): 7.41, ("unit", "radiator"): 0.01},
    radiation={("shell", "space"): 1.327e-7, ("radiator", "space"): 5.796e-7},
    boundaries={"space": 4},
    initial=273,
)
craft = Diagram(inputs=["heater"])
craft.add("net", network, shell="heater")

t = np.linspace(0, 43_200, 121)
wanted = 273 - 10 * np.sin(4 * np.pi * t / 43_200)
programme = tracking_programme(
    craft, t, control="heater", output="net.shell", wanted=wanted, bounds=(0, None)
)
print(programme)
above, below = programme.plot()
above.set_ylabel("Shell (K)")
below.set_ylabel("Heater (W)")
above.figure.savefig("heater_programme.png")
