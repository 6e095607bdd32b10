"""Count how often the intervals of a network's fit hold the truth."""

import warnings

import numpy as np
from scipy.integrate import solve_ivp

from xiloop.blocks import ThermalNetwork
from xiloop.diagrams import Diagram
from xiloop.identification import Record, fit_network


def coverage(seeds):
    """The compartment's three conductances, from simulated readings with 0.2 K of noise."""
    links, capacities = {("1", "2"): 0.566, ("1", "3"): 7.41, ("2", "3"): 0.01}, [4.072e5, 5.107e4, 3.432e4]

    def rates(_, T):
        a, b, c = 0.566 * (T[0] - T[1]), 7.41 * (T[0] - T[2]), 0.01 * (T[1] - T[2])
        return ([1500 - a - b, a - c, b + c] - np.array([1.327e-7, 0, 5.796e-7]) * (T**4 - 256)) / capacities

    t = np.arange(0, 43_201.0, 120)
    exact = solve_ivp(rates, t[[0, -1]], [273.0] * 3, "LSODA", t, rtol=1e-11, atol=1e-9).y
    guess = Diagram()
    guess.add(
        "net",
        ThermalNetwork(
            dict(zip("123", capacities, strict=True)),
            dict.fromkeys(links, 1.0),
            {("1", "space"): 1.327e-7, ("3", "space"): 5.796e-7},
            boundaries={"space": 4},
            initial=273,
            loads={"1": 1500},
        ),
    )
    hits, warned = [], 0
    for seed in range(seeds):
        readings = exact + 0.2 * np.random.default_rng(seed).normal(size=exact.shape)
        record = Record(t, {f"net.{k}": row for k, row in enumerate(readings, 1)})
        found = fit_network(guess, [f"net.conduction[{a}, {b}]" for a, b in links], record, validation=0)
        ends = found.intervals.values()
        hits.append([low <= true <= high for (low, high), true in zip(ends, links.values(), strict=True)])
        warned += any("[2, 3]" in message for message in found.warnings)
    print(f"Of {seeds} fits, intervals hold G12, G13, G23 in {np.sum(hits, axis=0)}; {warned} warn of G23")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        coverage(200)
