"""The program that wrote ``program-store``."""

from scipy import stats

SETTINGS = {"load": 3}
AXES = {"d": [1, 2], "margin": {"small": stats.expon(), "large": stats.expon(scale=2)}}
COMPUTED = []


def cell(d, margin, rng):
    COMPUTED.append(d)
    return SETTINGS["load"] * d * margin.mean()
