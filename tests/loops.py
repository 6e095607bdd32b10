"""Small diagrams that many tests share."""

from xiloop.blocks import PID, Delay, Lag, Saturation, Sum, TransferFunction
from xiloop.diagrams import Diagram


def chain(*blocks):
    """Blocks in series, from the input "u" to the output "y"."""
    diagram = Diagram(inputs=["u"], outputs=["y"])
    _series(diagram, blocks, "u")
    return diagram


def feedback(*blocks):
    """Blocks in series from the error "e" to "y", closed by unit negative feedback from "r"."""
    diagram = Diagram(inputs=["r"], outputs=["y"])
    diagram.add("e", Sum("+-"), "r", "y")
    _series(diagram, blocks, "e")
    return diagram


def _series(diagram, blocks, source):
    names = [*(f"b{k}" for k in range(len(blocks) - 1)), "y"]
    for name, block, before in zip(names, blocks, [source, *names], strict=False):
        diagram.add(name, block, before)


def saturated_loop(time=1.0, size=1.0):
    """A PI loop with a limit and a delay, with its time and its signals optionally rescaled."""
    loop = Diagram(inputs=["r", "d"])
    loop.add("e", Sum("+-"), "r", "y")
    loop.add("u", PID(kp=2.5 * size, ki=0.25 * size / time), "e")
    loop.add("power", Saturation(-1.5 * size, 1.5 * size), "u")
    loop.add("load", Sum("++"), "power", "d")
    loop.add("late", Delay(2.0 * time), "load")
    loop.add("y", TransferFunction([1 / size], [30 * time**2, 13 * time, 1]), "late")
    return loop


def smith_predictor(modelled_delay, true_delay):
    """With equal delays, y follows r as exp(−s·delay)·2/(s + 2)."""
    loop = Diagram(inputs=["r"], outputs=["y"])
    loop.add("e", Sum("+--+"), "r", "y", "model", "model_late")
    loop.add("u", PID(4, 2), "e")
    loop.add("model", Lag(1, 2), "u")
    loop.add("model_late", Delay(modelled_delay), "model")
    loop.add("y", chain(Delay(true_delay), Lag(1, 2)), "u")
    return loop
