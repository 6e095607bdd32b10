"""Time sweeps and searches in one process and on all cores. Usage: python benchmarks/sweeps.py [NAME ...]"""

import sys
import time
from pathlib import Path

import numpy as np
from loky import cpu_count

from xiloop.diagrams import monte_carlo
from xiloop.identification import Record, fit
from xiloop.tuning import tune_response

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from loops import saturated_loop
from plants import panel, wood_berry

SPREAD = {"u.kp": (1, 3), "late.time": (1, 3)}


def loops(executor, count):
    t = np.linspace(0, 200, 501)
    return monte_carlo(saturated_loop(), SPREAD, count, t, {"r": 1}, signals="y", executor=executor)["y"]


def quick(executor):
    return loops(executor, 100)


def many(executor):
    return loops(executor, 6000)


def margins(executor):
    def measure(diagram):
        return diagram.loop_transfer("u").margins().ms

    return monte_carlo(saturated_loop(), SPREAD, 400, measure=measure, executor=executor)["value"]


def tuning(executor):
    bounds = {"u1.kp": (0, 2), "u1.ki": (0, 1), "u2.kp": (-0.5, 0), "u2.ki": (-0.2, 0)}
    t, runs, targets = np.linspace(0, 300, 1001), [{"r1": 1}, {"r2": 1}], {"y1": "r1", "y2": "r2"}
    best = tune_response(wood_berry(), bounds, t, runs, targets, ms={("y1", "y2"): 2.1}, executor=executor)
    return list(best.parameters.values())


def fitting(executor):
    t = np.linspace(0, 40_000, 201)
    heat = np.full(len(t), 100.0)
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(t))
    record = Record(
        t, {"q": heat, "air": 0 * t, "inlet": 0 * t, "T": panel().simulate(t, {"q": heat})["T"] + noise}
    )
    bounds = {"plate.conductivity": (0.5, 10), "plate.density": (500, 5000)}
    guess = panel().with_parameters({"plate.conductivity": 5, "plate.density": 800})
    return list(fit(guess, bounds, record, at_rest=False, starts=6, executor=executor).parameters.values())


if __name__ == "__main__":
    quick(1)
    print(f"{cpu_count()} cores")
    for work in (quick, many, margins, tuning, fitting):
        if sys.argv[1:] and work.__name__ not in sys.argv[1:]:
            continue
        seconds, results = [], []
        for executor in (1, None):
            start = time.perf_counter()
            results.append(work(executor))
            seconds.append(time.perf_counter() - start)
        verdict = "identical" if np.array_equal(*results) else "DIFFERENT"
        print(
            f"{work.__name__}: {seconds[0]:.2f} s alone, {seconds[1]:.2f} s by default, {verdict}", flush=True
        )
