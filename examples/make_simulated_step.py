"""Write simulated_step.csv, a simulated step test of a small heater.

Usage: python make_simulated_step.py [OUTPUT]

The plant is 0.7·exp(−12 s) / ((140 s + 1)(15 s + 1)) from per cent of power to °C. Its second lag keeps
a first-order model from fitting exactly, as on a real heater.
"""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

GAIN = 0.7  # °C per %
SLOW_LAG, FAST_LAG, DELAY = 140.0, 15.0, 12.0  # s
STEP_TIME, STEP_SIZE = 30.0, 50.0  # s, %
AMBIENT, SENSOR_NOISE = 21.0, 0.12  # °C


def unit_step_response(time: NDArray[np.float64]) -> NDArray[np.float64]:
    since = np.maximum(time - DELAY, 0)
    decay = SLOW_LAG * np.exp(-since / SLOW_LAG) - FAST_LAG * np.exp(-since / FAST_LAG)
    return GAIN * (1 - decay / (SLOW_LAG - FAST_LAG))


def write_record(path: Path) -> None:
    time = np.linspace(0, 900, 301)
    heater = np.where(time >= STEP_TIME, STEP_SIZE, 0)
    noise = np.random.default_rng(1).normal(0, SENSOR_NOISE, time.size)
    temperature = AMBIENT + STEP_SIZE * unit_step_response(time - STEP_TIME) + noise
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("# Simulated, not measured: a heater step test written by make_simulated_step.py\n")
        file.write("time_s,heater_pct,temperature_C\n")
        np.savetxt(file, np.column_stack([time, heater, temperature]), fmt="%g,%g,%.2f")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a simulated step test of a small heater.")
    parser.add_argument("output", nargs="?", type=Path, default=Path("simulated_step.csv"))
    output = parser.parse_args().output
    write_record(output)
    print(f"Wrote {output}")
