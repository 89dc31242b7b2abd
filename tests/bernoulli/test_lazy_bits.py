"""Chances so small that only a tie of the first 16 bits can switch a risk on."""

import numpy as np
import pytest
from scipy import stats

from gfgm_sim import bernoulli
from gfgm_sim.sampling.streams import block_seed, open_stream

DIGIT = 2**-16


def draws(law, n, blocks=1):
    stream = open_stream(block_seed(1, 0))
    return (law.draw_from(stream, n) for _ in range(blocks))


@pytest.mark.parametrize("p", [0.3 * DIGIT, 1.5 * DIGIT, 1 - 0.3 * DIGIT])
def test_a_chance_between_two_digits_is_met(p):
    on = sum(np.count_nonzero(block) for block in draws(bernoulli.independent([p] * 100), 100_000, 10))
    rare, chance = min(on, 10**8 - on), min(p, 1 - p)
    assert stats.binomtest(rare, 10**8, chance).pvalue > 1e-3 > stats.binomtest(rare, 10**8, 1.3 * chance).pvalue


def test_a_child_takes_the_later_bits_of_its_own_parents_state():
    law = bernoulli.tree([0.5, 0.5 * DIGIT], [(0, 1, 0.002)])
    counts = sum(np.bincount(parent[child == 1], minlength=2) for parent, child in draws(law, 10**6, 50))
    chances = law.pmf()[2:]
    right, swapped = (stats.binomtest(counts[1], counts.sum(), share).pvalue for share in chances[::-1] / chances.sum())
    assert right > 1e-3 > swapped


def test_one_loss_among_very_many_risks_falls_on_any_alike():
    d = 100_000
    (block,) = draws(bernoulli.min_convex(d, 1 / d), 1000)
    risks, which_draws = np.divmod(np.flatnonzero(block.view(bool)), 1000)
    assert sorted(which_draws) == list(range(1000))
    assert stats.kstest(risks / d, "uniform").pvalue > 1e-3 > stats.kstest((risks / d) ** 0.8, "uniform").pvalue
