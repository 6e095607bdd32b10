"""Thermal networks for the tests, each beside equations that scipy integrates with no code of xiloop's."""

import numpy as np
from scipy.integrate import solve_ivp

from xiloop.blocks import ThermalNetwork, heat_pipe_radiator
from xiloop.diagrams import Diagram

SIGMA = 5.670374419e-8
CAPACITIES = np.array([4.072e5, 5.107e4, 3.432e4])
CONDUCTANCES = {"net.conduction[1, 2]": 0.566, "net.conduction[1, 3]": 7.41, "net.conduction[2, 3]": 0.01}
NODES = ["net.1", "net.2", "net.3"]


def holding(network, **ports):
    diagram = Diagram(inputs=list(dict.fromkeys(ports.values())))
    diagram.add("net", network, **ports)
    return diagram


def compartment(**others):
    network = ThermalNetwork(
        dict(zip("123", CAPACITIES, strict=True)),
        {("1", "2"): 0.566, ("1", "3"): 7.41, ("2", "3"): 0.01},
        {("1", "space"): 1.327e-7, ("3", "space"): 5.796e-7},
        **{"boundaries": {"space": 4}, "initial": 273} | others,
    )
    return holding(network, **{"1": "Q"})


def integrated(rates, t, start):
    return solve_ivp(rates, t[[0, -1]], start, "LSODA", t, rtol=1e-11, atol=1e-9, max_step=np.ptp(t) / 300).y


def compartment_by_scipy(t, power):
    def rates(time, T):
        f12, f13, f23 = 0.566 * (T[0] - T[1]), 7.41 * (T[0] - T[2]), 0.01 * (T[1] - T[2])
        lost = np.array([1.327e-7, 0, 5.796e-7]) * (T**4 - 4.0**4)
        return (np.array([power(time) - f12 - f13, f12 - f23, f13 + f23]) - lost) / CAPACITIES

    return integrated(rates, t, [273.0] * 3)


def heat_pipe(conductance, capacity):
    network = heat_pipe_radiator(
        unit_capacity=capacity,
        radiator_capacity=4e3,
        conductance=conductance,
        area=0.6,
        emissivity=0.85,
        initial={"unit": 300, "radiator": 270},
    )
    return holding(network, unit="Q")


def heat_pipe_by_scipy(t, conductance, capacity, power=150.0):
    def rates(time, T):
        flow = conductance(time, T.mean()) * (T[0] - T[1])
        return [(power - flow) / capacity, (flow - 0.6 * 0.85 * SIGMA * (T[1] ** 4 - 4.0**4)) / 4e3]

    return integrated(rates, t, [300.0, 270.0])
