"""Recover a loop heat pipe's varying conductance from two simulated sensors with 0.1 K of noise."""

import matplotlib.pyplot as plt
import numpy as np

from xiloop.blocks import OfTime, heat_pipe_radiator
from xiloop.diagrams import Diagram
from xiloop.identification import Record, fit_network

PIPE = "net.conduction[unit, radiator]"
t = np.arange(0, 10_801.0, 60)
truth = OfTime(t, 5 + 2 * np.sin(2 * np.pi * t / 5400) + np.tanh((t - 6000) / 600))

network = heat_pipe_radiator(
    unit_capacity=3e4,
    radiator_capacity=4e3,
    conductance=truth,
    area=0.6,
    emissivity=0.85,
    initial={"unit": 300, "radiator": 270},
)
rig = Diagram(inputs=["power"])
rig.add("net", network, unit="power")
run, rng = rig.simulate(t, {"power": 150}), np.random.default_rng(0)
readings = {name: run[name] + 0.1 * rng.normal(size=t.size) for name in ("net.unit", "net.radiator")}

guess = rig.with_parameters({PIPE: OfTime(t[::5], 3.0)})
found = fit_network(guess, [PIPE], Record(t, {"power": run["power"], **readings}), noise=0.1)
report = found.report(allowed_range=50)
print(found, report, sep="\n")

figure, axes = plt.subplot_mosaic("aa;bc", figsize=(9, 6.5), layout="constrained")
axes["a"].plot(t, truth(t), "k--", linewidth=1, label="true")
found.plot_function(ax=axes["a"]).set(ylabel="Conductance (W/K)", title="Simulated data")
report.plot([axes["b"], axes["c"]])
figure.savefig("heat_pipe.png")
