"""Time the tuners on problems with known answers. Usage: python benchmarks/tuning.py"""

import sys
import time
from pathlib import Path

import numpy as np

from xiloop.tuning import fastest_transition, limit_riding, minimax, tune_response

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plants import heater_zone, steel_wall, wood_berry


def zone():
    bounds = {"u.kp": (0, 10), "u.ki": (0, 1)}
    return minimax(heater_zone(250), bounds, minimize=("d", "y"), limits={("r", "y"): 1.15})


def column():
    bounds = {"u1.kp": (0, 2), "u1.ki": (0, 1), "u2.kp": (-0.5, 0), "u2.ki": (-0.2, 0)}
    t, runs = np.linspace(0, 300, 1001), [{"r1": 1}, {"r2": 1}]
    return tune_response(wood_berry(), bounds, t, runs, {"y1": "r1", "y2": "r2"}, ms={("y1", "y2"): 2.1})


def programme():
    limits = {"drop": (-164.103, 164.103)}
    return fastest_transition(steel_wall(), {"u": (290, None)}, {"wall": 790}, 1, limits=limits)


def law():
    return limit_riding(steel_wall().blocks["wall"], 790, 164.103, 1, rate=10)


if __name__ == "__main__":
    steel_wall().simulate([0, 1], {"u": 1})
    for work in (zone, column, programme, law):
        start = time.perf_counter()
        result = work()
        print(f"{work.__name__}, in {time.perf_counter() - start:.1f} s:\n{result}\n")
