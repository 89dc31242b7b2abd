"""Distortions and SCR on a grid's axes and in experiment files."""

import math

import pytest

import gfgm_sim as gs
from gfgm_sim.errors import InputError
from gfgm_sim.grid.experiment import run_experiment

COIN = gs.Portfolio([gs.Discrete([0, 1], [0.75, 0.25])], gs.GFGM(gs.bernoulli.independent([0.5])))


def value_of(rule):
    return gs.evaluate(COIN, rule)["value"].item()


@pytest.mark.filterwarnings("error")
def test_a_users_g_is_part_of_a_stores_identity(tmp_path):
    def run(power):
        axes = {"rule": [gs.Distortion(lambda s: s**power, "mine"), "SCR 0.9"]}
        return gs.run_grid(value_of, axes, rng=1, store=tmp_path / "cells")

    first = run(0.5)
    assert first["value"].values == pytest.approx([0.5, 0.75])
    assert run(0.5).equals(first)
    with pytest.raises(InputError):
        run(0.25)


@pytest.mark.parametrize(("axis", "level"), [("", 0.995), ("level = [0.9]", 0.9)])
def test_an_experiment_file_takes_the_words_that_users_type(tmp_path, axis, level):
    path = tmp_path / "experiment.toml"
    path.write_text(
        f'measures = ["dual 2", "SCR", "CVaR"]\n[axes]\np = [0.5]\nd = [1]\n{axis}\n'
        '[margins.light]\ndistribution = "exponential"\nmean = 1\n[simulation]\ndraws = 10000\nseed = 1\n'
    )
    grid = run_experiment(path, tmp_path / "cells", n_jobs=1)
    expected = [1.5, -math.log(1 - level) - 1, 1 - math.log(1 - (level if axis else 0.99))]
    assert grid["exact"].values.ravel() == pytest.approx(expected, rel=1e-4)
    assert grid["passed"]
