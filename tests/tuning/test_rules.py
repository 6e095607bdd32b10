"""The classical rules, against their textbook formulas worked by hand."""

import numpy as np
import pytest

from xiloop.blocks import (
    Delay,
    Integrator,
    Lag,
    LaplaceFunction,
    LeadLag,
    ParameterError,
    SampleHold,
    TransferFunction,
)
from xiloop.tuning import TuningError, compare_rules, tune_by_rule

from loops import chain
from plants import WOOD_BERRY, unit_wall

LAG = chain(Delay(2), Lag(1, 10))
TANK = chain(Delay(2), Integrator(0.5))
# Skogestad's example of the half rule.
MANY_LAGS = chain(
    LeadLag(1, -0.3, 2), LeadLag(1, 0.08, 1), *(Lag(1, lag) for lag in (0.4, 0.2, 0.05, 0.05, 0.05))
)


def standard(tuned):
    return tuned.controller.kp, tuned.ti, tuned.td


@pytest.mark.parametrize(
    ("plant", "rule", "form", "expected"),
    [
        (LAG, "SIMC", "PI", (2.5, 10, 0)),
        (LAG, "simc", "PID", (2.5 * 16 / 15, 32 / 3, 0.625)),
        (TANK, "SIMC", "PI", (0.5, 16, 0)),
        (chain(TANK, Lag(1, 4)), "SIMC", "PID", (0.625, 20, 3.2)),
        (chain(TANK, Lag(1, 4)), "SIMC", "PI", (0.25, 32, 0)),
        (MANY_LAGS, "SIMC", "PI", (2.5 / 2.94, 2.5, 0)),
        (MANY_LAGS, "SIMC", "PID", (3.2 / 1.54, 3.2, 0.75)),
        (chain(Lag(1, 1), Lag(1, 0.2)), "SIMC", "PI", (5.5, 0.8, 0)),
        (TransferFunction([1], [1, 3, 3, 1]), "SIMC", "PI", (0.5, 1.5, 0)),
        (LAG, "AMIGO", "PI", (0.15 + 5 * (0.35 - 20 / 144), 0.7 + 2600 / 368, 0)),
        (LAG, "AMIGO", "PID", (2.45, 17.6 / 3, 10 / 10.6)),
        (TANK, "AMIGO", "PID", (0.45, 16, 1)),
        (LAG, "lambda", "PI", (10 / 12, 10, 0)),
        (LAG, "lambda", "PID", (1, 11, 10 / 11)),
        (TANK, "lambda", "PI", (14 / 32, 14, 0)),
        (LAG, "Cohen–Coon", "P", (16 / 3, np.inf, 0)),
        (LAG, "Cohen-Coon", "PI", (4.5 + 1 / 12, 61.2 / 13, 0)),
        (LAG, "cohen coon", "PID", (20 / 3 + 0.25, 66.4 / 14.6, 8 / 11.4)),
        (TANK, "Ziegler-Nichols", "PID", (0.3 * np.pi, 4, 1)),
        (unit_wall(), "Ziegler-Nichols", "PI", (0.45 * np.cosh(np.pi), 1 / np.pi / 1.2, 0)),
    ],
)
def test_settings(plant, rule, form, expected):
    assert standard(tune_by_rule(plant, rule, form)) == pytest.approx(expected, rel=1e-3)


def test_the_half_rule_takes_the_modes_of_a_wall():
    first, second = 4 / np.pi**2, 4 / (3 * np.pi) ** 2
    lag = first + second / 2
    tuned = tune_by_rule(unit_wall(), "SIMC", closed_loop_time=0.2)
    assert standard(tuned) == pytest.approx((lag / (0.7 - lag), lag, 0), rel=1e-6)
    assert "by the half rule" in repr(tuned)


@pytest.mark.parametrize("rule", ["SIMC", "AMIGO", "lambda", "Ziegler-Nichols", "Cohen-Coon"])
def test_rules_follow_the_sign_and_the_units(rule):
    plain = standard(tune_by_rule(LAG, rule, "PID"))
    scaled = standard(tune_by_rule(chain(Delay(2e6), Lag(-1e-6, 1e7)), rule, "PID"))
    assert scaled == pytest.approx(np.array(plain) * [-1e6, 1e6, 1e6], rel=1e-3)


@pytest.mark.parametrize(("loop", "ultimate"), [(0, 2.09941), (1, -0.42210)])
def test_the_ultimate_gains_of_the_column(loop, ultimate):
    gain, lag, delay = WOOD_BERRY[loop][loop]
    tuned = tune_by_rule(chain(Delay(delay), Lag(gain, lag)), "Ziegler-Nichols", "P")
    assert 2 * tuned.controller.kp == pytest.approx(ultimate, abs=1e-5)


def test_sampling_counts_as_half_a_period_of_delay():
    tuned = tune_by_rule(chain(SampleHold(1), Delay(1.5), Lag(1, 10)), "SIMC")
    assert standard(tuned) == pytest.approx((2.5, 10, 0), rel=0.01)
    assert tuned.controller.period == 1


@pytest.mark.parametrize(
    "plant",
    [
        chain(Delay(1), TransferFunction([1], [4, 3, 1])),
        chain(Delay(1), LeadLag(1, 8, 10), Lag(1, 3)),
        LaplaceFunction("exp(-sqrt(s))"),
    ],
)
def test_a_plant_that_the_half_rule_does_not_cover_is_read_off_its_step(plant):
    assert "from its step response" in tune_by_rule(plant, "SIMC").basis


def test_the_comparison_measures_each_rule_on_the_plant():
    compared = compare_rules(TANK)
    assert list(compared.refusals) == ["Cohen-Coon"]
    rows = {line.split()[0]: line.split()[1:] for line in repr(compare_rules(LAG)).splitlines()}
    # With no oscillation, the load's IAE is Ti/Kc, and so is the set point's for a gain of 1.
    assert [float(x) for x in rows["lambda"][-2:]] == pytest.approx([12, 12], rel=5e-3)
    assert float(rows["SIMC"][3]) == pytest.approx(1.59)
    assert len(compared.plot()[1].lines) == 5


@pytest.mark.parametrize(
    ("plant", "rule", "options", "message"),
    [
        (Lag(1, 1), "SIMC", {}, "no delay"),
        (Lag(1, 1), "Ziegler-Nichols", {}, "no ultimate gain"),
        (Delay(1), "SIMC", {}, "no lag"),
        (TransferFunction([1], [1, -1]), "AMIGO", {}, "stable plants"),
        (TransferFunction([1, 0], [1, 2, 1]), "AMIGO", {}, "no steady gain"),
        (chain(Delay(1), TransferFunction([1], [1, 0.02, 1])), "SIMC", {}, "not stable"),
        (LAG, "SIMC", {"form": "P"}, "no P form"),
        (LAG, "SMIC", {}, "Did you mean 'SIMC'"),
        (LAG, "AMIGO", {"closed_loop_time": 3}, "no closed_loop_time"),
    ],
)
def test_refusals(plant, rule, options, message):
    with pytest.raises((TuningError, ParameterError), match=message):
        tune_by_rule(plant, rule, **options)
