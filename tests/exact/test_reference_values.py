import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import PAPER, three_small_margins, three_unlike_risks
from gfgm_sim import bernoulli as B
from tests.oracles import FURTHER, book_of, value


def test_three_small_margins():
    example = PAPER["three_small_margins"]
    books = [book_of(three_small_margins(), B.from_pmf(np.divide(f, 5))) for f in example["pmfs_in_fifths"]]
    assert_allclose([gs.total(book).pmf(range(8)) for book in books], example["pmf_of_total"], atol=1e-4)
    assert_allclose([gs.total(book).std() ** 2 for book in books[:2]], example["variance_of_first_two"], atol=1e-4)


@pytest.mark.parametrize("k", range(9))
def test_five_uniform_risks(k):
    example = PAPER["five_risks"]
    low, high = example["count_supports"][k]
    law = B.exchangeable(np.bincount([low, high], [high - 2.5, 2.5 - low], 6) / (high - low))
    for label, values in example["sum_of_uniforms"].items():
        assert value(book_of([stats.uniform()] * 5, law), label) == pytest.approx(values[k], abs=1e-4)


@pytest.mark.parametrize("k", range(12))
def test_three_unlike_risks(k):
    example = PAPER["three_unlike_risks"]
    book = book_of(three_unlike_risks(), B.from_pmf(np.divide(example["extremal_pmfs_in_twelfths"][k], 12)))
    labels = ["VaR_0.95", "ES_0.95", "entropic_0.001", "std"]
    result = gs.evaluate(book, [*labels, "mean"], allocate=True)
    assert_allclose(result["value"][:4], [example[label][k] for label in labels], atol=0.01)
    shares = [FURTHER["three_unlike_risks_allocations"][label][k] for label in labels[:2]]
    assert_allclose(result["allocation"][:2], shares, atol=1e-4)
    assert_allclose(result["allocation"].sel(measure="mean"), example["means"], atol=1e-5)
    pairs = [example[f"pearson_{pair}"][k] for pair in (12, 13, 23)]
    assert_allclose(book.corr()[np.triu_indices(3, 1)], pairs, atol=1e-4)


def test_pearson_coefficients_of_the_smallest_convex_sums():
    exchangeable, blocks = (
        book_of([stats.expon(scale=10)] * 100, B.min_convex(100, "1/3", each), True).corr() for each in (True, False)
    )
    assert exchangeable[0, 1] == pytest.approx(-0.0022, abs=1e-4)
    block = np.repeat(range(3), [33, 34, 33])
    assert_allclose(blocks, np.where(block[:, None] == block, 2 / 9, -1 / 9) + np.eye(100) * 7 / 9)


@pytest.mark.parametrize("form", ["direct", "survival"])
def test_heavy_tails(form):
    book = book_of([stats.lomax(1.5), stats.lognorm(2)], B.comonotone(["1/3", 0.7]), form == "survival")
    result = gs.evaluate(book, ["VaR 0.995", "ES 0.995"])
    assert_allclose(result["value"], FURTHER["heavy_tails"]["VaR_and_ES_0.995"][form], rtol=1e-5)


def test_danish_fire_under_independence(danish):
    book = book_of({name: gs.Empirical(losses) for name, losses in danish.items()}, B.independent([0.5] * 3))
    expected = FURTHER["danish_fire"]["independent"]
    assert_allclose(gs.evaluate(book, list(expected))["value"], list(expected.values()), atol=0.002)
