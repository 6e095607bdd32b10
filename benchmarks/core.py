"""Time xiloop's main operations, and measure the simulator's error. Usage: python benchmarks/core.py"""

import statistics
import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from xiloop.blocks import PID, Delay, Lag, Saturation, Sum, TransferFunction
from xiloop.diagrams import Diagram
from xiloop.identification import fit_process, read_record
from xiloop.tuning import tune_pid

T = np.linspace(0, 100, 2001)


def saturated_loop() -> Diagram:
    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("u", PID(kp=2.5, ki=0.25), "e")
    loop.add("power", Saturation(-1.5, 1.5), "u")
    loop.add("late", Delay(2.0), "power")
    loop.add("y", TransferFunction([1], [30, 13, 1]), "late")
    return loop


def reference_output() -> NDArray[np.float64]:
    """Solve the same loop with scipy, one delay's length at a time."""
    pieces: list[Callable[[float], NDArray[np.float64]]] = []

    def rates(t: float, x: NDArray[np.float64]) -> list[float]:
        power = 0.0
        if pieces:
            y, _, integral = pieces[-1](t - 2)
            power = min(max(2.5 * (1 - y) + 0.25 * integral, -1.5), 1.5)
        return [x[1], (power - 13 * x[1] - x[0]) / 30, 1 - x[0]]

    state = np.zeros(3)
    for start in range(0, 100, 2):
        solution = solve_ivp(rates, (start, start + 2), state, dense_output=True, rtol=1e-13, atol=1e-14)
        pieces.append(solution.sol)
        state = solution.y[:, -1]
    return np.array([pieces[min(int(t // 2), 49)](t)[0] for t in T])


def chained_lags(count: int) -> Diagram:
    chain = Diagram(inputs=["x0"], outputs=[f"x{count}"])
    for k in range(count):
        chain.add(f"x{k + 1}", Lag(1, 1 + k / 100), f"x{k}")
    return chain


def write_long_record(path: Path) -> None:
    t = 0.1 * np.arange(1_000_000)
    y = -np.expm1(-np.maximum(t - 400, 0) / 9000) + np.random.default_rng(0).normal(0, 0.01, t.size)
    np.savetxt(path, np.c_[t, t >= 100, y], fmt="%.1f,%g,%.4f", header="time,u,y", comments="")


def report(work: str, action: Callable[[], object], repeats: int = 5) -> None:
    action()
    seconds = statistics.median(timeit.repeat(action, number=1, repeat=repeats))
    print(f"{work:<52}{1000 * seconds:>9.1f} ms")


def main() -> None:
    error = abs(saturated_loop().simulate(T, {"r": 1})["y"] - reference_output()).max()
    print(f"largest error of the saturated delay loop: {error:.1e}")
    report("build and simulate it, 2,001 points", lambda: saturated_loop().simulate(T, {"r": 1}), 101)
    report("its margins", lambda: saturated_loop().loop_transfer("u").margins(), 21)
    report("its ten rightmost poles", lambda: saturated_loop().transfer("r", "y").poles(), 21)
    report("build 500 chained lags, to python-control", lambda: chained_lags(500).transfer().to_control())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.csv")
        write_long_record(path)
        report("read a million rows", lambda: read_record(path), 3)
        record = read_record(path)
    report("fit them", lambda: fit_process(record, input="u", output="y"), 3)
    plant = fit_process(record, input="u", output="y").plant
    report("tune a PI for that plant", lambda: tune_pid(plant, "PI"))
    report("tune a PID for it", lambda: tune_pid(plant, "PID"))


if __name__ == "__main__":
    main()
