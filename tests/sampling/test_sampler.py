import mpmath
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import gfgm_sim as gs
from gfgm_sim.sampling import kernels, streams, tables
from gfgm_sim.sampling.sampler import NO_LOSSES, NO_STREAM
from gfgm_sim.support.words import LANES, random_words
from tests.oracles import book_of, plain_uniforms

BOOK = book_of([stats.gamma(2), stats.poisson(3), stats.t(4)], gs.bernoulli.min_convex(3, 0.4))


def test_every_lane_is_numpys_sfc64():
    state = streams.open_stream(streams.block_seed(1, 0))
    lanes = state.reshape(4, -1).T.copy()
    words = np.vstack([random_words(state, 50, LANES).copy() for _ in range(2)])
    for lane, own in zip(lanes, words.T, strict=True):
        generator = np.random.SFC64()
        generator.state = generator.state | {"state": {"state": lane}}
        assert_array_equal(own, generator.random_raw(100))


def margin_tail(tail, upper, state, p, survival):
    """The margin's probability in the tail where a state has this one, in 60 digits."""
    with mpmath.workdps(60):
        q = 1 / (1 - mpmath.mpf(p))

        def mismatch(logit):
            own = 1 / (1 + mpmath.exp(-logit))
            u = own if upper == survival else 1 - own
            cdf = (q * u - u**q) / (q - 1) if state else u**q
            return float(mpmath.log((cdf if upper == survival else 1 - cdf) / tail + mpmath.mpf(10) ** -40))

        return 1 / (1 + np.exp(-optimize.brentq(mismatch, -40, 30, xtol=1e-13)))


@pytest.mark.parametrize(("p", "survival"), [(1 / 3, False), (0.9, True), (1e-6, False)])
def test_tables_do_not_bend_the_tails(p, survival):
    margins = [stats.expon(), stats.lognorm(2), stats.gamma(0.3), stats.pareto(1.5), stats.t(3), stats.triang(0.2)]
    sampler = book_of(margins, gs.bernoulli.independent([p] * 6), survival).sampler
    steps = np.ldexp(np.geomspace(1e-12, 0.49, 45), 64).astype(np.uint64)
    for state, upper in np.ndindex(2, 2):
        loss = np.empty((6, len(steps)))
        sampler.look_up(
            sampler.risks.kind_of,
            np.full(loss.shape, state, np.uint8),
            np.tile(~steps if upper else steps, (6, 1)),
            loss,
        )
        levels = [margin_tail((int(step) + 0.5) / 2**64, upper, state, p, survival) for step in steps]
        assert_allclose(loss, [m.isf(levels) if upper else m.ppf(levels) for m in margins], rtol=2e-8)


def test_discrete_tables_keep_rare_values_at_both_ends():
    book = book_of([gs.Discrete([-1, 0, 1], [1e-12, 1 - 2e-12, 1e-12])], gs.bernoulli.independent([0.5]))
    around = np.ldexp([[1.999e-12, 2.001e-12]], 64).astype(np.uint64)
    assert book.sampler.look_up(book.sampler.risks.kind_of, np.ones((1, 2), np.uint8), around).tolist() == [-1, 0]
    assert book.sampler.look_up(book.sampler.risks.kind_of, np.zeros((1, 2), np.uint8), ~around).tolist() == [1, 0]


def test_short_lists_give_the_same_draws_from_tables_built_together_or_one_by_one(monkeypatch):
    margins = [gs.Discrete(range(k, 2 * k), np.arange(1, k + 1) / (k * (k + 1) / 2)) for k in (1, 2, 7, 3)]
    together, one_by_one = (book_of(margins, gs.bernoulli.comonotone([0.2, 0.5, 0.5, 0.9])) for _ in range(2))
    assert tables.of_short_lists(together.risks.listed)
    draws = together.sample(5000, rng=1)
    monkeypatch.setattr(tables, "of_short_lists", lambda lists: None)
    xr.testing.assert_identical(one_by_one.sample(5000, rng=1), draws)


def test_atoms_of_a_layer_come_back_exactly():
    loss = book_of([gs.Layer(stats.expon(), 0.3, 1.1)], gs.bernoulli.independent([0.3])).sample(10**6, rng=1)["total"]
    for atom, chance in [(0, 1 - np.exp(-0.3)), (1.1, np.exp(-1.4))]:
        hits = int((loss == atom).sum())
        assert stats.binomtest(hits, 10**6, chance).pvalue > 1e-3 > stats.binomtest(hits, 10**6, 1.02 * chance).pvalue


@pytest.mark.parametrize("survival", [False, True])
def test_totals_match_the_plain_sampler_and_not_the_other_orientation(survival):
    margins, law = [stats.gamma(2), stats.poisson(3), stats.t(4)], gs.bernoulli.comonotone([0.2, 0.25, 0.15])
    u = plain_uniforms(law, survival, 100_000, np.random.default_rng(7))
    plain = sum(margin.ppf(column) for margin, column in zip(margins, u.T, strict=True))
    right, wrong = (book_of(margins, law, each).sample(400_000, rng=7)["total"] for each in (survival, not survival))
    assert stats.ks_2samp(plain, right).pvalue > 1e-3 > stats.ks_2samp(plain, wrong).pvalue


def test_one_seed_gives_the_same_bits_on_any_number_of_workers():
    draws = BOOK.sample(300_001, rng=8, indicators=True)
    for n_jobs in (2, 4, -1):
        xr.testing.assert_identical(BOOK.sample(300_001, rng=8, n_jobs=n_jobs, indicators=True), draws)
    assert len(np.unique(draws["total"])) == 300_001
    assert_allclose(draws["total"], draws["loss"].sum("risk"), atol=1e-12)
    assert not np.isin(BOOK.sample(100_000, rng=9)["total"], draws["total"]).any()


@pytest.mark.parametrize("rng", [None, 2**70, [1, 2], np.random.SeedSequence(3), np.random.default_rng(4)])
def test_the_recorded_seed_repeats_the_draws(rng, tmp_path):
    BOOK.sample(10, rng=rng, indicators=True).to_netcdf(tmp_path / "draws.nc")
    stored = xr.load_dataset(tmp_path / "draws.nc")
    xr.testing.assert_identical(BOOK.sample(10, rng=int(stored.attrs["seed"]), indicators=True), stored)


def test_decimal_totals_land_on_their_lattice():
    margins = [gs.Discrete([0, 0.1], [0.5, 0.5]), gs.Discrete([0, 0.2, 0.3], [0.4, 0.3, 0.3])]
    totals = book_of(margins, gs.bernoulli.independent([0.5] * 2)).sample(1000, rng=1)["total"]
    assert np.unique(totals).tolist() == [0, 0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize("options", [{"n": 0}, {"n": 2.5}, {"n": 9, "rng": -1}, {"n": 9, "n_jobs": 0}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(gs.InputError):
        BOOK.sample(**options)


@pytest.mark.parametrize("source", [stats.nbinom(3, 0.1), stats.poisson(3000), stats.zipf(2), stats.randint(0, 5000)])
def test_a_guide_leads_to_the_value_that_a_plain_search_finds(source):
    values = np.arange(5000.0)
    table = tables.listed(values, source.pmf(values)[None] / source.cdf(values[-1]))
    words = np.concatenate([table.cuts, table.cuts + np.uint64(1), table.cuts - np.uint64(1)])[None]
    found, states = np.empty(words.size), np.zeros(words.shape, np.uint8)
    kernels.draw_losses(table, np.zeros(1, int), states, NO_STREAM, words, NO_LOSSES, 0, found)
    assert_array_equal(found, values[table.cuts.searchsorted(words[0])])


def test_a_long_light_tail_does_not_enlarge_a_guide():
    values = np.arange(5000.0)
    assert len(tables.listed(values, stats.nbinom(3, 0.1).pmf(values)[None]).guides) <= 1024
