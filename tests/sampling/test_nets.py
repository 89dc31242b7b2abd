import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.sampling import nets
from gfgm_sim.simulation.variance_reduction.even import sobol
from tests.oracles import book_of


def random_words(*shape):
    return np.random.SFC64(1).random_raw(shape)


def has_one_in_each(cells):
    return all(sorted(row) == list(range(len(row))) for row in np.atleast_2d(cells).tolist())


def test_without_a_scramble_the_points_are_scipys():
    words = random_words(7, 64)
    nets.enter_net(nets.directions(7, 6), np.zeros((7, 7), np.uint64), 0, words)
    expected = 64 * stats.qmc.Sobol(7, scramble=False).random(64)
    assert_array_equal(np.unique(words.T >> 58, axis=0), np.unique(expected, axis=0))


def test_the_parts_of_a_scrambled_net_are_nets_and_so_is_their_whole():
    parts = [random_words(2, 64) for _ in range(4)]
    for k, part in enumerate(parts):
        nets.enter_net(nets.directions(2, 8), random_words(2, 9), 64 * k, part)
        assert has_one_in_each(part >> 58)
    x, y = np.hstack(parts) >> 56
    assert all(has_one_in_each((x >> bits << bits) + (y >> 8 - bits)) for bits in range(9))
    assert not has_one_in_each(random_words(2, 64) >> 58)


def test_strata_form_a_latin_hypercube_of_unrelated_rows():
    words = random_words(3, 1000)
    nets.stratify(words, np.random.default_rng(1).random((2, 1000)))
    assert has_one_in_each((np.ldexp(words.astype(float), -64) * 1000).astype(int))
    assert np.abs(np.corrcoef(words) - np.eye(3)).max() < 4 / 1000**0.5


@pytest.mark.parametrize("n", [2, 100, 2**30])
def test_no_two_blocks_of_a_run_are_alike(n):
    source = sobol(book_of([stats.uniform()] * 70, gs.bernoulli.comonotone([0.5] * 70)).sampler, 1, n, [])
    indices = {0, 1, 63, *range(0, min(source.blocks, 64 * 20), 64 * 4)}
    totals = np.concatenate([source.block(index).total for index in indices])
    assert len(np.unique(totals)) == len(totals)
    assert abs(totals.mean() - 35) < 4 * stats.sem(totals)
