"""Distortions and SCR on a grid's axes and in experiment files."""

import math

import pytest

import gfgm_sim as gs
from gfgm_sim.errors import InputError
from gfgm_sim.grid.experiment import run_experiment
from gfgm_sim.report.grids import write_grid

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


def test_an_experiment_checks_shares_on_request_and_then_is_another_experiment(tmp_path):
    path = tmp_path / "experiment.toml"
    content = (
        "[axes]\np = [0.5]\nd = [2, 3]\nlevel = [0.9]\n"
        '[margins.light]\ndistribution = "exponential"\nmean = 1\n[simulation]\ndraws = 10000\nseed = 1\n'
    )
    path.write_text(content)
    plain = run_experiment(path, tmp_path / "plain", n_jobs=1)
    assert '"VaR, ES from 10000 plain draws"' in (tmp_path / "plain" / "experiment.json").read_text()
    path.write_text("allocate = true\n" + content)
    with pytest.raises(InputError, match="experiment"):
        run_experiment(path, tmp_path / "plain", n_jobs=1)
    grid = run_experiment(path, tmp_path / "shares", n_jobs=1)
    assert grid["passed"]
    assert grid.attrs["critical_z"] > plain.attrs["critical_z"]
    assert grid["allocation_simulated"].sum("risk").values == pytest.approx(plain["simulated"].values)
    write_grid(grid, tmp_path / "out")
    assert len((tmp_path / "out" / "allocations.csv").read_text().splitlines()) == 1 + 2 * (2 + 3)
    assert len((tmp_path / "out" / "results.csv").read_text().splitlines()) == 1 + 2 * 2
