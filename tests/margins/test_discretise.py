"""A risk's states on a lattice, against closed forms of the mean sf over each cell."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.discretise import discretise_states, mean_sf_by_cell
from gfgm_sim.margins.smooth_runs import means_in_smooth_runs
from gfgm_sim.margins.split import GFGMSplit
from gfgm_sim.margins.states import SplitStates


def beyond_each_point(pmf):
    return np.cumsum(pmf[::-1])[::-1][1:]


@pytest.mark.parametrize("cells", [128, 129, 1000, 4096, 40_000])
def test_an_exponential_keeps_its_digits_far_into_the_tail(cells):
    """In the survival form, state 0 is an exponential of rate ``1 / (1 - p)``."""
    step, rate = 20 / cells, 4
    piece = discretise_states(SplitStates(as_margin(stats.expon()), GFGMSplit(0.75, True)), 0, 20, step)
    expected = np.exp(-rate * step * np.arange(cells)) * -np.expm1(-rate * step) / (rate * step)
    np.testing.assert_allclose(beyond_each_point(piece.pmfs[0])[20:], expected[20:], rtol=1e-11)


@pytest.mark.parametrize("shape", [0.3, 2.5, 40])
def test_a_gamma_has_its_stop_loss_premium_at_every_point(shape):
    step, gamma = 1 / 32, stats.gamma(shape)
    points = step * np.arange(4001)
    premiums = shape * stats.gamma(shape + 1).sf(points) - points * gamma.sf(points)
    np.testing.assert_allclose(mean_sf_by_cell(as_margin(gamma), step, 4000), -np.diff(premiums) / step, rtol=2e-8)


def test_a_faint_narrow_peak_between_two_nodes_is_not_smoothed_away():
    peak, weight = 7.3, 1e-9
    parts = [stats.Normal(mu=0, sigma=4), stats.Normal(mu=peak, sigma=1e-6)]
    states = SplitStates(as_margin(stats.Mixture(parts, weights=[1 - weight, weight])), GFGMSplit(0.5, False))
    _, is_open = means_in_smooth_runs(states, origin=0.0, step=0.01, cells=2000)
    assert is_open[round(100 * peak)]
    assert is_open.mean() < 0.1


def test_a_gap_gets_no_mass():
    layer = gs.ZeroInflated(stats.uniform(5, 1), 0.5)
    assert not np.diff(mean_sf_by_cell(layer, 1 / 512, 6 * 512))[40 : 4 * 512].any()


@pytest.mark.parametrize("cap", [10, 10.01])
def test_a_coarser_piece_is_that_of_twice_the_step(cap):
    states = SplitStates(gs.Discrete([0, 0.013, 3.337, 9.995], [0.1, 0.2, 0.3, 0.4]), GFGMSplit(0.3, False))
    coarser, direct = discretise_states(states, 0, cap, 0.01).coarser(), discretise_states(states, 0, cap, 0.02)
    np.testing.assert_allclose(coarser.pmfs, direct.pmfs, atol=1e-12)
