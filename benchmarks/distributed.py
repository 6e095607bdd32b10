"""Time the distributed blocks, and compare a plate with finite elements on ever finer meshes."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

from xiloop.blocks import Patch, Plate, XiLine, XiMean
from xiloop.diagrams import Diagram

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from plants import HEATER, PANEL, panel, unit_wall
from references import MeshedPlate

T = np.linspace(0, 30_000, 301)


def many_patches():
    corners = [
        (face, y, z) for face in ("x0", "x1") for y in (0.2, 0.7, 1.2, 1.7) for z in (0.2, 0.7, 1.2, 1.7)
    ]
    sources = {
        f"q{k}": Patch(face, y=(y, y + 0.1), z=(z, z + 0.03)) for k, (face, y, z) in enumerate(corners)
    }
    diagram = Diagram(inputs=[*sources, "air"])
    diagram.add("plate", Plate(**PANEL, convection=0.7488, sources=sources), *diagram.inputs)
    diagram.add("T", XiLine((0, 0, 0), PANEL["size"], 11), "plate")
    return diagram.simulate(T, dict.fromkeys(sources, 1.0))


def timed(label, work):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{label:<50}{np.median(times):8.3f} s, peak memory so far {peak:.0f} MB")


def graded(start, end, first, ratio):
    """Return edges from `start` to `end`, with cells that grow from about `first` by `ratio`."""
    count = round(np.log(1 + abs(end - start) * (ratio - 1) / first) / np.log(ratio))
    return start + (end - start) * (ratio ** np.arange(count + 1) - 1) / (ratio**count - 1)


def meshed_mean(first, ratio):
    """The steady mean over the heater, K/W. The heater is central, so a quarter of the plate is meshed."""
    halves = [(np.diff(HEATER.y)[0] / 2, 2.15 / 2), (np.diff(HEATER.z)[0] / 2, 1.97 / 2)]
    grids = [
        np.unique(np.r_[graded(edge, 0, first, ratio), graded(edge, end, first, ratio)])
        for edge, end in halves
    ]
    films = dict.fromkeys(["x0", "x1", "y1", "z1"], 0.7488)
    meshed = MeshedPlate([graded(0, 0.15, first, ratio), *grids], [2.3] * 3, 1.0, films)
    load = meshed.patch("x0", y=(0, halves[0][0]), z=(0, halves[1][0]))
    return len(load), load @ splu(meshed.stiffness.tocsc(), "MMD_AT_PLUS_A").solve(load / 4)


if __name__ == "__main__":
    unit_wall().transfer().step(1.0)
    timed("a wall's step response", lambda: unit_wall().transfer().step(T / 1e4))
    timed("a plate with one heater, simulated", lambda: panel().simulate(T, {"q": 1}))
    timed("32 patches and 11 points, simulated", many_patches)
    timed("a plate with ten pipes, simulated", lambda: panel(10).simulate(T, {"q": 1}))
    timed("the same at a tolerance of 1e-3", lambda: panel(10).simulate(T, {"q": 1}, tolerance=1e-3))
    timed("its stability report", lambda: panel(10).stability())

    plate = panel()
    plate.add("mean", XiMean(HEATER), "plate")
    print(f"Steady mean over the heater: {plate.transfer('q', 'mean')(0).real:.5f} K/W")
    for first, ratio in [(8e-3, 2.5), (2e-3, 2.0), (6e-4, 1.65)]:
        print("  quadratic elements, {} unknowns: {:.5f}".format(*meshed_mean(first, ratio)))
