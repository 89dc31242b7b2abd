import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from experiments.books import unlike_family
from gfgm_sim import bernoulli as B
from tests.oracles import book_of

BOOK = book_of({"a": stats.gamma(2), "b": stats.expon(), "c": stats.poisson(2)}, B.comonotone([0.3, 0.5, 0.6]))


@pytest.fixture
def ax():
    figure = Figure(layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png")


def line(ax, name):
    return next(each for each in ax.lines if each.get_label() == name).get_ydata()


@pytest.mark.parametrize("book", [BOOK, book_of([stats.poisson(3)] * 2, B.independent([0.5] * 2))])
def test_the_histogram_lies_under_the_exact_law(book, ax):
    assert gs.plot.total(book, 400_000, rng=1, ax=ax) is ax
    simulated, exact = (patch.get_data() for patch in ax.patches)
    assert_allclose(simulated.values, exact.values, atol=0.03 * exact.values.max())
    assert exact.values @ np.diff(exact.edges) > 0.99


def test_bands(ax):
    gs.plot.against_level(BOOK, gs.VaR, [0.9, 0.99], ax=ax)
    assert_allclose(line(ax, "chosen law"), gs.total(BOOK).ppf([0.9, 0.99]), rtol=1e-3)
    ax.clear()
    gs.plot.against_p(BOOK.margins, "std", [0.2, 0.5], ax=ax)
    assert ax.lines[0].get_ydata()[1] == pytest.approx(gs.risk_bounds(BOOK.margins, 0.5, "std").lower.value)


def test_convergence_ends_at_the_plain_estimate(ax):
    gs.plot.convergence(BOOK, "ES 0.9", 50_000, rng=1, ax=ax)
    assert line(ax, "simulated")[-1] == gs.simulate(BOOK, "ES 0.9", 50_000, rng=1)["value"].item()


def test_a_pairs_density_is_that_of_the_pair_alone(ax):
    gs.plot.density(BOOK, "c", "a", ax=ax)
    assert ax.collections[0].zmax == pytest.approx(
        gs.GFGM(B.comonotone([0.6, 0.3])).pdf([[0.002] * 2, [0.998] * 2]).max()
    )
    assert ax.get_xlabel() == "rank of c"


def test_a_thousand_risks_stay_legible(ax):
    margins, p = unlike_family(20)
    book = book_of(margins * 50, B.comonotone(p * 50))
    result = gs.evaluate(book, "ES 0.95", allocate=True)
    widths = [bar.get_width() for bar in gs.plot.contributions(result, ax=ax).patches]
    assert sum(widths[:12]) + 988 * widths[12] == pytest.approx(result["value"].item())
    ax.clear()
    assert len(gs.plot.conditional_means(book, ax=ax).get_legend().get_texts()) == 7
    assert len(ax.lines[0].get_xdata()) > 90


def test_a_heat_map_needs_two_dimensions(ax):
    grid = gs.run_grid(lambda a, b, c, rng: a * c, {"a": [1, 2], "b": ["$x^$", "y"], "c": [1, 3]})
    assert gs.plot.heatmap(grid["value"].sel(c=3), ax=ax).images[0].get_array().tolist() == [[3, 3], [6, 6]]
    with pytest.raises(gs.InputError, match="a, b, c"):
        gs.plot.heatmap(grid["value"])


def test_reprs_are_short_and_telling():
    book = book_of([stats.expon()] * 1000, B.min_convex(1000, "1/4"), True)
    assert (
        repr(book)
        == "<Portfolio of 1,000 risks (X1, X2, ..., X1000), GFGM(<min-convex law: d=1000, p=0.25>, survival=True)>"
    )
    assert repr(gs.risk_bounds(book.margins, 0.25, "mean")).startswith(
        "<mean from 1000 (sharp) to 1000 (sharp); any copula"
    )


def test_a_grid_of_bounds_is_drawn_as_a_band():
    coins = [gs.Discrete([0, 1], [0.5, 0.5])] * 2
    with pytest.warns(gs.ModelWarning, match="failed"):
        axes = {"p": [0.5, 0.25, 7], "measure": ["std", "mean"]}
        grid = gs.run_grid(lambda p, measure: gs.risk_bounds(coins, p, measure), axes)
    ax = gs.plot.band(grid.sel(measure=["std"]))
    assert ax.get_title(loc="left") + ax.get_title() == "std against p"
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), grid["lower"].sel(measure="std", p=[0.25, 0.5, 7]))
    with pytest.raises(gs.InputError, match="one dimension"):
        gs.plot.band(grid)
