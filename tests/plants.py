"""Distributed plants that many tests share."""

from xiloop.blocks import Patch, Pipe, Plate, Wall, Xi
from xiloop.diagrams import Diagram

HEATER = Patch("x0", y=(1.025, 1.125), z=(0.97, 1.0))
PANEL = {"size": (0.15, 2.15, 1.97), "conductivity": 2.3, "density": 1440, "specific_heat": 1480}
PIPE = {
    "length": 2.97,
    "touching": (0.5, 2.47),
    "segments": 7,
    "bore": 0.008,
    "mass_flow": 0.0671175,
    "density": 692,
    "specific_heat": 1600,
    "conductivity": 0.1,
    "kinematic_viscosity": 0.74e-6,
    "wall_thickness": 0.003,
    "wall_conductivity": 237.5,
    "wall_density": 2689,
    "wall_specific_heat": 951,
}


def unit_wall(depth=1.0, time=1.0, **faces):
    """A wall from "u" at its left face to "y" at a depth. By default it is 1/cosh√(s·time)."""
    diagram = Diagram(inputs=["u"], outputs=["y"])
    diagram.add("wall", Wall(1, 1, time, 1, **faces), left="u")
    diagram.add("y", Xi(depth), "wall")
    return diagram


def panel(pipes=0, *, convection=0.7488, initial=0.0, **pipe):
    """The instrument panel with one heater, and pipes in facing pairs."""
    diagram = Diagram(inputs=["q", "air", "inlet"], outputs=["T"])
    plate = Plate(**PANEL, convection=convection, initial=initial, sources={"heater": HEATER})
    diagram.add("plate", plate, heater="q", ambient="air")
    diagram.add("T", Xi((0.075, 1.075, 0.985)), "plate")
    for k in range(pipes):
        middle = 0.315 + 0.43 * (k // 2)
        strip = Patch(f"x{k % 2}", y=(middle - 0.01, middle + 0.01))
        diagram.add(f"pipe{k}", Pipe(**(PIPE | pipe), strip=strip, initial=initial), "inlet", "plate")
    return diagram
