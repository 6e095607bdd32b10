"""The standard single loop round whatever a user gives as a plant."""

from __future__ import annotations

from typing import Any

from ..blocks import PID, ParameterError, Sum
from ..blocks.foreign import as_block
from ..diagrams import Diagram, DiagramError, Transfer

_ONE_CHANNEL = "A plant has one input and one output. From a diagram, pass diagram.transfer(input, output)."


def plant_transfer(plant: Any) -> Transfer:
    """Return the plant's transfer, having checked that it has one channel."""
    if isinstance(plant, Diagram):
        if len(plant.inputs) != 1 or len(plant.outputs) != 1:
            raise ParameterError(
                f"The diagram declares {len(plant.inputs)} input(s) and {len(plant.outputs)} output(s). "
                + _ONE_CHANNEL
            )
        transfer = plant.transfer()
    else:
        try:
            block = as_block(plant)
        except ParameterError:
            raise ParameterError(
                "The plant must be a block, a diagram, a fit's .plant, a transfer(), or a python-control or "
                f"scipy.signal model, not a {type(plant).__name__}."
            ) from None
        chain = Diagram(inputs=["u"])
        try:
            chain.add("plant", block, "u")
            transfer = chain.transfer("u", "plant")
        except DiagramError as error:
            raise ParameterError(f"{error} {_ONE_CHANNEL}") from None
    if len(transfer.inputs) != 1 or len(transfer.outputs) != 1:
        raise ParameterError(f"The plant has several channels. {_ONE_CHANNEL}")
    return transfer


def closed_loop(controller: PID, plant: Any) -> Diagram:
    """Return y = plant·(u + d), with u = controller·(r − y)."""
    loop = Diagram(inputs=["r", "d"], outputs=["y", "u"])
    loop.add("u", controller, "r", "y")
    loop.add("load", Sum("++"), "u", "d")
    loop.add("y", plant, "load")
    return loop
