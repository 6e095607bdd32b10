"""Diagrams that the drawing tests share."""

import random

from xiloop import blocks as b
from xiloop.diagrams import Diagram
from xiloop.tuning import smith_predictor

from plants import PANEL, PIPE


def single_loop():
    loop = Diagram(inputs=["r", "d"])
    loop.add("e", b.Sum("+-"), "r", "y")
    loop.add("u", b.PID(kp=2.5, ki=0.25), "e")
    loop.add("power", b.Saturation(-1.5, 1.5), "u")
    loop.add("load", b.Sum("++"), "power", "d")
    loop.add("late", b.Delay(2.0), "load")
    loop.add("y", b.TransferFunction([1], [30, 13, 1]), "late")
    return loop


def cascade():
    d = Diagram(inputs=["задание", "помеха"], outputs=["θ"])
    d.add("ε", b.Sum("+-"), "задание", "датчик")
    d.add("уставка", b.PID(2, 0.05), "ε")
    d.add("δ", b.Sum("+-"), "уставка", "расходомер")
    d.add("клапан", b.PID(5), "δ")
    d.add("напор", b.Sum("++"), "клапан", "помеха")
    d.add("расход", b.Lag(1.2, 4), "напор")
    d.add("расходомер", b.Lag(1, 0.5), "расход")
    d.add("θ", b.LaplaceFunction("1/cosh(sqrt(40*s))"), "расход")
    d.add("датчик", b.Lag(1, 3), "θ")
    return d


def smith():
    loop = Diagram(inputs=["r"])
    loop.add("u", smith_predictor(b.PID(kp=2, ki=0.1), b.Lag(1, 20), delay=60), r="r", y="y")
    loop.add("pipe", b.Delay(60), "u")
    loop.add("y", b.Lag(1, 20), "pipe")
    return loop


def _add_cooling(d, tag, own, other, reference, outlet):
    """A cascade for the hotter of two points. It idles while its own is no warmer than a reference."""
    d.add(f"hotter{tag}", b.Max(), own, other)
    d.add(f"excess{tag}", b.Sum("+-"), own, reference)
    d.add(f"aim{tag}", b.PID(3, 0.001, lower=10, upper=40, period=500), "set", f"hotter{tag}")
    d.add(f"demand{tag}", b.Switch(0), f"excess{tag}", f"aim{tag}", "set")
    d.add(f"inlet{tag}", b.PID(0.5, 0.002, lower=10, upper=40, period=500), f"demand{tag}", outlet)


def _add_body(d, loads, heaters, inlets):
    """The plate with 14 instruments, 18 heaters of which 8 stay off, and 10 pipes."""
    names = [f"instrument{k}" for k in range(14)] + [f"heater{k}{side}" for k in range(9) for side in "ab"]
    sources = {
        name: b.Patch(f"x{k % 2}", y=(0.06 * k, 0.06 * k + 0.1), z=(0.05 * k, 0.05 * k + 0.03))
        for k, name in enumerate(names)
    }
    d.add("off", b.Constant(0))
    wiring = dict.fromkeys(names, "off") | dict(zip(names, loads, strict=False))
    wiring |= {f"heater{2 * k}{side}": heater for k, heater in enumerate(heaters) for side in "ab"}
    d.add("plate", b.Plate(**PANEL, convection=0.7488, sources=sources), ambient="air", **wiring)
    for k in range(10):
        middle = 0.215 + 0.43 * (k // 2)
        strip = b.Patch(f"x{k % 2}", y=(middle - 0.01, middle + 0.01))
        d.add(f"pipe{k}", b.Pipe(**PIPE, strip=strip), inlets[k // 2], "plate")


def _cyclogram(k):
    return b.Cyclogram([0, 600 + 300 * k], [16, 0], 5400)


def _heater():
    return b.PID(1.67, 0.01, lower=0, upper=40, period=500)


def flat_panel():
    d = Diagram(inputs=["set", "air", "idle"])
    for k in range(14):
        d.add(f"load{k}", _cyclogram(k))
    for k in range(5):
        d.add(f"q{k}", _heater(), "set", f"T{k + 3}")
    inlets = ["inletA", "idle", "idle", "idle", "inletB"]
    _add_body(d, [f"load{k}" for k in range(14)], [f"q{k}" for k in range(5)], inlets)
    for k in range(11):
        d.add(f"T{k}", b.Xi((0.075, 0.18 * (k + 1), 0.16 * (k + 1))), "plate")
    _add_cooling(d, "A", "T1", "T0", "T2", "pipe0.outlet")
    _add_cooling(d, "B", "T9", "T10", "T8", "pipe8.outlet")
    return d


def nested_panel():
    instruments = Diagram(outputs=["watts"])
    for k in range(14):
        instruments.add(f"load{k}", _cyclogram(k))
    instruments.add("watts", b.Mux(), *(f"load{k}" for k in range(14)))

    heaters = Diagram(inputs={"set": 1, "T": 11}, outputs=["q"])
    for k in range(5):
        heaters.add(f"q{k}", _heater(), "set", f"T[{k + 3}]")
    heaters.add("q", b.Mux(), *(f"q{k}" for k in range(5)))

    cooling = Diagram(inputs=["set", "T", "outlet"], outputs=["inlet"])
    _add_cooling(cooling, "", "T[1]", "T[0]", "T[2]", "outlet")

    ports = {"loads": 14, "q": 5, "air": 1, "inletA": 1, "idle": 1, "inletB": 1}
    body = Diagram(inputs=ports, outputs=["T", "pipe0.outlet", "pipe8.outlet"])
    inlets = ["inletA", "idle", "idle", "idle", "inletB"]
    _add_body(body, [f"loads[{k}]" for k in range(14)], [f"q[{k}]" for k in range(5)], inlets)
    body.add("T", b.XiLine((0, 0, 0), PANEL["size"], 11), "plate")

    d = Diagram(inputs=["set", "air", "idle"], outputs=["panel.T"])
    d.add("instruments", instruments)
    d.add("heaters", heaters, "set", "panel.T")
    d.add("coolingA", cooling, "set", [f"panel.T[{k}]" for k in (0, 1, 2)], "panel.pipe0.outlet")
    d.add("coolingB", cooling, "set", [f"panel.T[{k}]" for k in (10, 9, 8)], "panel.pipe8.outlet")
    d.add("panel", body, "instruments", "heaters", "air", "coolingA", "idle", "coolingB")
    return d


def chain(length):
    d = Diagram(inputs=["x0"])
    for k in range(length):
        d.add(f"x{k + 1}", b.Lag(1, k + 1), f"x{k}")
    return d


def random_diagram(seed, size=None, *, is_inner=False):
    """Any wiring at all: loops, self-loops, vectors, fields, unread signals and subsystems."""
    chance = random.Random(seed)
    names = [chance.choice(["x", "Ω", "сигнал "]) + str(k) for k in range(size or chance.randint(2, 14))]
    scalars = ["a", "v[0]", "v[2]", *names]
    d = Diagram(inputs={"a": 1, "v": 3}, outputs=chance.sample(scalars, chance.randint(int(is_inner), 2)))

    def some(count):
        return chance.choices(scalars, k=count)

    for name in names:
        kind, count = chance.randrange(10), chance.choice([1, 2, 2, 2, 3, 3, 4, 5, 7])
        if kind < 3:
            # The lag keeps a loop of sums from being singular.
            d.add(f"{name}Σ", b.Sum("".join(chance.choices("+-", k=count))), *some(count))
            d.add(name, b.Lag(1, 2), f"{name}Σ")
        elif kind == 3:
            d.add(name, b.PID(0, 1), *some(2))
        elif kind == 4:
            d.add(f"{name}w", b.Wall(1, 1, 1, 1, left="flux", right="flux"), *some(2))
            d.add(name, b.Xi(0.5), f"{name}w")
        elif kind == 5:
            d.add(f"{name}s", b.Demux(2), some(2))
            d.add(name, b.Integrator(), f"{name}s.1")
        elif kind == 6 and not is_inner:
            inner = random_diagram(chance.random(), chance.randint(1, 4), is_inner=True)
            d.add(f"{name}z", inner, *some(1), chance.choice(["v", some(3)]))
            d.add(name, b.Lag(1, 1), f"{name}z/{chance.choice(list(inner.outputs))}")
        elif kind == 7:
            d.add(name, b.DynamicFunction(lambda t, x, *u: -x, 0), *some(count))
        else:
            d.add(name, chance.choice([b.Lag(2, 30), b.Delay(1), b.Integrator()]), *some(1))
    return d


def every_block():
    """One of each block that the library exports, in rows of a few."""

    def fourth_power(u):
        return u**4

    sources = [
        b.Constant(3),
        b.Step(5, final=2),
        b.Ramp(-0.1),
        b.Sine(1, 0.5),
        b.Cyclogram([0, 2, 5], [1, 3, 0], 8),
        b.TimeSeries([0, 1, 3, 4], [20, 25, 24, 30]),
        b.Noise(0.1, 1),
    ]
    links = [
        *(b.Gain(-2.5e-7), b.Delay(0.5), b.PadeDelay(3, 4), b.SampleHold(2)),
        *(b.UnitDelay(2), b.Integrator(2, upper=5), b.Lag(1, 5), b.LeadLag(2, -3, 4)),
        *(
            b.ParallelLags([1, -2], [3, 4]),
            b.TransferFunction(range(1, 3), range(1, 10)),
            b.Product("/"),
            b.Min(),
        ),
        *(b.ZeroPoleGain([-1], [0, -1 + 2j, -1 - 2j], 3), b.StateSpace(-1, 1, 1, 1), b.Max(), b.Sum("-")),
        *(b.DiscreteTransferFunction([1], [1, -0.5], 2), b.PID(1, 2, 3), b.Saturation(0), b.DeadZone(-1, 1)),
        *(
            b.RateLimit(2),
            b.Relay(-1, 1, off=-1),
            b.LookupTable([0, 1, 2], [0, 3, 4]),
            b.Function(fourth_power),
        ),
        *(b.DynamicFunction(lambda t, x, u: u - x, 0), b.LaplaceFunction("exp(-sqrt(tau*s))", {"tau": 2})),
    ]
    d = Diagram()
    for row, source in enumerate(sources):
        d.add(f"a{row}", source)
        for before, name, block in zip("abcd", "bcde", links[4 * row :], strict=False):
            d.add(f"{name}{row}", block, f"{before}{row}")
    d.add("switch", b.Switch(1), "c6", "a6", "b6")
    d.add("mux", b.Mux(), "switch", "e5")
    d.add("mixed", b.Gain([[1, 2], [3, 4], [5, 6]]), "mux")
    d.add("split", b.Demux([1, 2]), "mixed")
    d.add("in", b.Constant(20))
    d.add("wall", b.Wall(0.02, 45, 7500, 400), "in")
    d.add("stress", b.ThermalStress(195e9, 1e-5), "wall")
    d.add("face", b.Xi(0), "stress")
    d.add("drop", b.XiDifference(0, 0.02), "wall")
    d.add("flow", b.Flow(2, 1, 0.1), "in", "in")
    d.add("profile", b.XiLine(0, 2, 5), "flow")
    d.add("plate", b.Plate(**PANEL))
    d.add("mean", b.XiMean("x0"), "plate")
    d.add("pipe", b.Pipe(**PIPE), "in", "mean")
    return d
