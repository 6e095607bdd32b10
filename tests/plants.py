"""Plants that many tests share."""

from xiloop.blocks import (
    PID,
    Delay,
    Gain,
    Lag,
    ParallelLags,
    Patch,
    Pipe,
    Plate,
    Sum,
    ThermalStress,
    Wall,
    Xi,
    XiDifference,
)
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


def heater_zone(delay=0.0, period=None):
    """A published heater zone under PI control, in K/W and seconds."""
    zone = Diagram(inputs=["r", "d"])
    zone.add("u", PID(1.67, 0.01, period=period), "r", "y")
    zone.add("late", Delay(delay), "u")
    zone.add("far", ParallelLags([1.782, -0.187], [23594.447, 1706.903], 1.697e-6), "late")
    zone.add("near", ParallelLags([1.665, 0.861, 6.571e-5], [561.2, 7393.684, 5100.516], 2.535e-5), "late")
    zone.add(
        "instrument", ParallelLags([-0.148, -0.017, -0.097], [42189.749, 51184.95, 7817.164], 1.366e-5), "d"
    )
    zone.add("surroundings", ParallelLags([1.199, 0.004], [103661.045, 305.047], 1.079e-6), "y")
    zone.add("loss", Gain(0.7488), "surroundings")
    zone.add("y", Sum("+++-"), "far", "near", "instrument", "loss")
    return zone


WOOD_BERRY = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]


def wood_berry():
    """The distillation column under its BLT setting, in minutes."""
    column = Diagram(inputs=["r1", "r2"])
    for i, row, (kc, ti) in zip((1, 2), WOOD_BERRY, [(0.375, 8.29), (-0.075, 23.6)], strict=True):
        column.add(f"u{i}", PID(kc, kc / ti), f"r{i}", f"y{i}")
        for j, (gain, lag, delay) in enumerate(row, 1):
            column.add(f"late{i}{j}", Delay(delay), f"u{j}")
            column.add(f"g{i}{j}", Lag(gain, lag), f"late{i}{j}")
        column.add(f"y{i}", Sum("++"), f"g{i}1", f"g{i}2")
    return column


def steel_wall(poisson=0.0):
    """A wall at 290 K, with the drop across it and the stress at its face."""
    diagram = Diagram(inputs=["u"])
    diagram.add("wall", Wall(0.02, 45, 7500, 400, initial=290), "u")
    diagram.add("drop", XiDifference(0, 0.02), "wall")
    diagram.add("stress", ThermalStress(195e9, 1e-5, poisson), "wall")
    diagram.add("face stress", Xi(0), "stress")
    return diagram
