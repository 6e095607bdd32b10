"""Count how often 95 % confidence intervals hold the truth, under several kinds of simulated noise."""

import warnings

import numpy as np
from scipy.signal import lfilter

from xiloop.identification import Record, fit_process

SEEDS, SAMPLES = 300, 400
TRUTH = np.array([2, 40, 7.4])


def drift(white, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


NOISES = {
    "white": lambda a, b: a,
    "drift of 10 samples": lambda a, b: drift(a, 0.9),
    "drift of 50 samples": lambda a, b: drift(a, 0.98),
    "white plus a drift of 20 samples": lambda a, b: a + 0.5 * drift(b, 0.95),
    "smooth, second-order drift": lambda a, b: drift(drift(a, 0.85), 0.85) / 2.5,
}


def main():
    warnings.simplefilter("ignore")
    t = np.arange(float(SAMPLES))
    inputs = {"step": 1.0 * (t >= 40), "pulses": np.repeat(np.random.default_rng(1).choice([0, 1.0], 20), 20)}
    for noise, make in NOISES.items():
        shares = []
        for name, u in inputs.items():
            clean = (
                -TRUTH[0]
                * np.expm1(-np.maximum(t[:, None] - t - TRUTH[2], 0) / TRUTH[1])
                @ np.diff(u, prepend=u[0])
            )
            hits = []
            for seed in range(SEEDS):
                y = clean + 0.03 * make(*np.random.default_rng(seed).normal(size=(2, 2000)))[-SAMPLES:]
                fit = fit_process(Record(t, {"u": u, "y": y}), input="u", output="y", validation=0)
                low, high = np.transpose(list(fit.intervals.values()))
                hits.append((low <= TRUTH) & (high >= TRUTH))
            shares.append(f"{name} {100 * np.mean(hits):.1f} %")
        print(f"{noise:<36}{', '.join(shares)}", flush=True)


if __name__ == "__main__":
    main()
