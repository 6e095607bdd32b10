"""A PI loop with a saturation and a delay, at 2,001 times."""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

T = np.linspace(0, 100, 2001)


@cache
def exact(kp=2.5, ki=0.25):
    """By scipy at a tolerance of 1e-13, one delay's length at a time."""
    pieces = []

    def rates(t, x):
        power = 0.0
        if pieces:
            y, _, integral = pieces[-1](t - 2)
            power = min(max(kp * (1 - y) + ki * integral, -1.5), 1.5)
        return [x[1], (power - 13 * x[1] - x[0]) / 30, 1 - x[0]]

    state = np.zeros(3)
    for start in range(0, 100, 2):
        solution = solve_ivp(rates, (start, start + 2), state, dense_output=True, rtol=1e-13, atol=1e-14)
        pieces.append(solution.sol)
        state = solution.y[:, -1]
    return np.array([pieces[min(int(t // 2), 49)](t)[0] for t in T])


def error(y):
    return abs(y - exact()).max()


def changed_error(y):
    return abs(y - exact(2.2, 0.2)).max()


def build():
    from xiloop.blocks import PID, Delay, Saturation, Sum, TransferFunction
    from xiloop.diagrams import Diagram

    loop = Diagram(inputs=["r"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("u", PID(kp=2.5, ki=0.25), "e")
    loop.add("power", Saturation(-1.5, 1.5), "u")
    loop.add("late", Delay(2.0), "power")
    loop.add("y", TransferFunction([1], [30, 13, 1]), "late")
    return loop


def xiloop():
    return lambda: build().simulate(T, {"r": 1}, signals="y")["y"]


def xiloop_again():
    loop = build()
    return lambda: loop.with_parameters({"u.kp": 2.2, "u.ki": 0.2}).simulate(T, {"r": 1}, signals="y")["y"]


def numba_loop():
    """Classical Runge–Kutta, with the fewest steps that divide the delay and match xiloop's error."""
    from numba import njit

    @njit
    def run(kp, ki, parts):
        h, lag = 0.05 / parts, 80 * parts
        powers, out = np.zeros(4000 * parts + lag + 1), np.zeros(2001)
        y = v = area = 0.0
        powers[lag] = min(max(kp, -1.5), 1.5)
        for k in range(2000 * parts):
            first, middle = powers[2 * k], powers[2 * k + 1]
            last = powers[2 * k + 2] if 2 * k + 2 != lag else 0.0
            a1 = (first - 13 * v - y) / 30
            y2, v2 = y + h / 2 * v, v + h / 2 * a1
            a2 = (middle - 13 * v2 - y2) / 30
            y3, v3 = y + h / 2 * v2, v + h / 2 * a2
            a3 = (middle - 13 * v3 - y3) / 30
            y4, v4 = y + h * v3, v + h * a3
            y_next = y + h / 6 * (v + 2 * v2 + 2 * v3 + v4)
            v_next = v + h / 6 * (a1 + 2 * a2 + 2 * a3 + (last - 13 * v4 - y4) / 30)
            area_next = area + h * (1 - (y + 2 * y2 + 2 * y3 + y4) / 6)
            y_half = (y + y_next) / 2 + h / 8 * (v - v_next)
            area_half = (area + area_next) / 2 + h / 8 * (y_next - y)
            y, v, area = y_next, v_next, area_next
            powers[2 * k + 1 + lag] = min(max(kp * (1 - y_half) + ki * area_half, -1.5), 1.5)
            powers[2 * k + 2 + lag] = min(max(kp * (1 - y) + ki * area, -1.5), 1.5)
            if (k + 1) % parts == 0:
                out[(k + 1) // parts] = y
        return out

    reached = changed_error(xiloop_again()())
    parts = next(parts for parts in range(1, 200) if changed_error(run(2.2, 0.2, parts)) <= reached)
    return lambda: run(2.2, 0.2, parts)


def _pade():
    import control

    return control.pade(2.0, 5)


def python_control():
    """It has no delay, so Padé's approximant stands in. The loop is one function, its fastest form."""
    import control

    def run():
        plant = control.ss(control.tf(*_pade()) * control.tf([1], [30, 13, 1]))
        a, b, c = plant.A, plant.B[:, 0], plant.C[0]

        def rates(t, x, u, parameters):
            e = u[0] - c @ x[:-1]
            return np.append(a @ x[:-1] + b * min(max(2.5 * e + 0.25 * x[-1], -1.5), 1.5), e)

        loop = control.nlsys(rates, lambda t, x, u, p: c @ x[:-1], states=len(a) + 1, inputs=1, outputs=1)
        options = {"rtol": 1e-4, "atol": 1e-8}  # Any tighter is lost in the error of the approximant.
        return control.input_output_response(
            loop, T, 1.0, solve_ivp_method="LSODA", solve_ivp_kwargs=options
        ).outputs

    return run


def pathsim():
    """Its delay interpolates past steps by straight lines, so the step is the output's."""
    from pathsim import Connection, Simulation, blocks
    from pathsim.solvers import SSPRK22

    def run():
        r, e, scope = blocks.Constant(1.0), blocks.Adder("+-"), blocks.Scope()
        pi, limit = blocks.StateSpace(0.0, 1.0, 0.25, 2.5), blocks.Clip(-1.5, 1.5)
        late, plant = blocks.Delay(2.0), blocks.TransferFunctionNumDen([1], [30, 13, 1])
        chain = [r, e, pi, limit, late, plant]
        wires = [Connection(a, b) for a, b in pairwise(chain)]
        wires.append(Connection(plant, e[1], scope))
        Simulation([*chain, scope], wires, dt=0.05, Solver=SSPRK22, log=False).run(100)
        t, (y,) = scope.read()
        return np.interp(T, t, y)

    return run


def bdsim():
    """It has no continuous delay, so Padé's approximant stands in."""
    import bdsim

    simulator = bdsim.BDSim(graphics=False, quiet=True, progress=False, sysargs=False, toolboxes=False)
    numerator, denominator = _pade()

    def run():
        d = simulator.blockdiagram()
        r, e, pi, limit = d.CONSTANT(1.0), d.SUM("+-"), d.LTI_SISO([0.25], [1, 0]), d.CLIP(-1.5, 1.5)
        p, u = d.GAIN(2.5), d.SUM("++")
        plant = d.LTI_SISO(numerator, np.polymul(denominator, [30, 13, 1]))
        for source, *targets in (
            (r, e[0]),
            (plant, e[1]),
            (e, pi, p),
            (pi, u[0]),
            (p, u[1]),
            (u, limit),
            (limit, plant),
        ):
            d.connect(source, *targets)
        d.compile(verbose=False)
        out = simulator.run(
            d,
            T=100,
            dt=0.05,
            max_step=10,
            solver="LSODA",
            solver_args={"rtol": 1e-4, "atol": 1e-8},
            watch=[plant],
        )
        return np.interp(T, out.t, np.ravel(out.y))

    return run
