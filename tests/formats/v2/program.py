"""The program that wrote ``program-store``: one value of each kind that a store knows by its definition."""

import numpy as np
from scipy import stats

import gfgm_sim as gs

SETTINGS = {"load": 3}
COMPUTED = []
TABLE = gs.Discrete([0, 1, 5], [0.7, 0.2, 0.1])
LAWS = [gs.bernoulli.independent([0.25, 0.25]), gs.bernoulli.min_convex(2, 0.25), gs.bernoulli.comonotone([0.25, 0.5])]
VALUES = {
    "margins": [
        gs.margin("gamma", shape=2, scale=3),
        gs.Layer(gs.ZeroInflated(stats.expon(), 0.5), 1, 2),
        gs.Compound(stats.poisson(2), TABLE),
        gs.Empirical([1, 2, 2]),
    ],
    "books": [gs.Portfolio({"a": TABLE, "b": stats.norm()}, gs.GFGM(law, survival=True)) for law in LAWS],
    "others": [gs.ES(0.99), gs.Entropic(0.5), gs.Std(), np.arange(3.0)],
}
AXES = {"values": VALUES}


def cell(values):
    COMPUTED.append(values)
    return {"size/load": len(values) / SETTINGS["load"]}
