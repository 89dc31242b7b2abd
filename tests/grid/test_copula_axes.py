import numpy as np
import pytest
from scipy import stats

from gfgm_sim.errors import InputError
from gfgm_sim.grid.experiment import run_experiment
from gfgm_sim.report.grids import write_grid


def run(folder, axes):
    (folder / "experiment.toml").write_text(
        f'measures = ["VaR"]\n[axes]\nd = 3\nlevel = 0.9\n{axes}\n'
        '[margins.bell]\ndistribution = "normal"\nmean = 0\nsd = 1\n[simulation]\ndraws = 10000\nseed = 1\n'
    )
    return run_experiment(folder / "experiment.toml", folder / "cells", n_jobs=1)


def test_normals_under_gaussian_copulas_sum_to_normals(tmp_path):
    grid = run(tmp_path, 'copula = "gaussian"\ncorrelation = [0, 0.5]')
    assert grid["exact"].values.ravel() == pytest.approx(stats.norm.ppf(0.9) * np.sqrt([3, 6]), rel=1e-4)
    assert grid["passed"]
    assert "lower" not in grid
    write_grid(grid, tmp_path / "out")
    assert (tmp_path / "out" / "results.csv").read_text().count("gaussian") == 2


def test_p_adds_the_range_of_its_class_which_need_not_hold_the_result(tmp_path):
    grid = run(tmp_path, 'copula = "gaussian"\nkendall = 0.6\np = 0.5')
    assert grid["upper"].item() < 0.9 * grid["exact"].item()


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("", "p is missing"),
        ('copula = ["gfgm", "gumbel"]\ntheta = 2', "leave it out"),
        ('copula = ["gaussian", "gumbel"]\ntheta = 2', "theta goes with"),
        ('copula = ["gaussian", "student"]\nkendall = 0.2', "degrees of freedom"),
        ('copula = "clayton"\ntheta = 2\nlaw = "comonotone"', "law goes with"),
        ('copula = "gumbel"', "give one of"),
        ('copula = "gaussian"\ncorrelation = -0.2', "no common factor"),
    ],
)
def test_axes_that_do_not_go_together_are_refused_at_once(tmp_path, axes, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, axes)
