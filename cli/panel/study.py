"""The whole study, from the structural scheme to the table of requirements."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ...blocks import PID
from ...diagrams import SampledModel, Simulation, sampled_model
from .design import ZONES, Together, Zone, check_together, design_zone, gains_of, step_tests
from .layout import CONTROLLED
from .runs import CASES, LIMITS, STEP, Result, choose_weights, controlled, figures, is_met, uncontrolled
from .scheme import panel

# The plant is followed five times in each sampling period, so that peaks between samples show.
RESOLUTION = 100.0
STAGES = 5 + len(ZONES) + len(CASES)


@dataclass(frozen=True)
class PanelStudy:
    model: SampledModel
    zones: dict[str, Zone]
    together: Together
    gains: dict[str, PID]
    weights: dict[str, float]
    step: Simulation
    results: dict[str, Result]

    @property
    def figures(self) -> dict[str, dict[str, list[float]]]:
        """By run, requirement and controlled point."""
        return {name: result.figures for name, result in self.results.items()} | {"step": figures(self.step, STEP)}

    @property
    def misses(self) -> list[str]:
        missed = [
            f"{run}: {name.replace('_', ' ')} at {point} is {value:.4g} (limit {LIMITS[name]:g})"
            for run, table in self.figures.items()
            for name, values in table.items()
            for point, value in zip(CONTROLLED, values, strict=True)
            if not is_met(name, value)
        ]
        return missed + ["the loops together are not stable"] * (not self.together.stable)


def run_study(announce: Callable[[str], object] = print, *, with_map: bool = False) -> PanelStudy:
    """`announce` hears of each of the `STAGES` as it begins. `with_map` adds what heat maps need."""
    # A plate with pipes is passive, so it needs no search for growing modes.
    announce("modelling the panel")
    model = sampled_model(panel(with_map=with_map), RESOLUTION, check_stability=False)
    announce("modelling the panel with no flow")
    still = sampled_model(panel(flowing=(), with_map=with_map), RESOLUTION, check_stability=False)

    announce("taking step responses")
    zones = {}
    for name, point, tests in zip(ZONES, CONTROLLED, step_tests(model), strict=True):
        announce(f"fitting and tuning at {point}")
        zones[name] = design_zone(tests)
    announce("checking all the loops together")
    together = check_together(model, zones)
    gains = gains_of(zones, together.share)
    announce("choosing the set-point weights")
    weights = choose_weights(model, gains)

    results = {}
    for name, case in CASES.items():
        announce(f"running: {case.title.lower()}")
        outputs = ["diagonal"] + ["map"] * with_map
        results[name] = Result(case, controlled(model, case, gains, weights, *outputs), uncontrolled(still, case, *outputs))
    return PanelStudy(model, zones, together, gains, weights, controlled(model, STEP, gains, weights), results)
