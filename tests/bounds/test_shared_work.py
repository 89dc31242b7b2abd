"""Several measures at once give the bounds of each alone, and evaluate the comonotone law once."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.bounds import evaluator
from gfgm_sim.bounds.distorted.layers import layers_of
from gfgm_sim.bounds.frechet_class import frechet_class
from gfgm_sim.bounds.risk_bounds import Evaluated, bound_measures
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.model.splitting import risks_from

MARGINS, P = [stats.gamma(2)] * 5, [0.4] * 5
SHORTFALLS = [gs.ES(0.9), gs.ES(0.99)]


@pytest.fixture
def comonotone_evaluations(monkeypatch):
    """The measures of each exact evaluation of the comonotone law."""
    calls = []

    def counted(risks, law, measures, rtol):
        if law.name == "comonotone":
            calls.append(measures)
        return Exact(risks, law, measures, rtol)

    monkeypatch.setattr(evaluator, "Exact", counted)
    return calls


def evaluated(law):
    exact = Exact(risks_from(MARGINS, P, False), law, SHORTFALLS, 1e-5)
    return Evaluated(law, {measure: exact.figure(measure) for measure in SHORTFALLS})


def test_measures_together_have_the_bounds_of_each_alone():
    margins, p = [stats.gamma(2), stats.expon(scale=3), stats.uniform(0, 4)], [0.3, 0.5, 0.8]
    measures = [gs.VaR(0.9), *SHORTFALLS, gs.Std()]
    for measure, together in zip(measures, bound_measures(risks_from(margins, p, False), measures), strict=True):
        alone = gs.risk_bounds(margins, p, measure)
        assert (together.lower.value, together.lower.limit) == (alone.lower.value, alone.lower.limit)
        assert abs(together.upper.value - alone.upper.value) <= together.upper.error + alone.upper.error
        assert together.upper.sharp


def test_the_comonotone_law_is_evaluated_once(comonotone_evaluations):
    bound_measures(risks_from(MARGINS, P, False), SHORTFALLS)
    assert comonotone_evaluations == [SHORTFALLS]


def test_known_comonotone_figures_are_used(comonotone_evaluations):
    known = evaluated(B.comonotone(P))
    found = bound_measures(risks_from(MARGINS, P, False), SHORTFALLS, known=known)
    assert [bounds.upper.value for bounds in found] == [figure.value for figure in known.figures.values()]
    assert not comonotone_evaluations


def test_figures_of_another_law_or_rough_ones_are_not_used(comonotone_evaluations):
    rough = Evaluated(B.comonotone(P), dict.fromkeys(SHORTFALLS, MeasureEstimate(20.0, 1.0)))
    for known in (evaluated(B.independent(P)), rough):
        bound_measures(risks_from(MARGINS, P, False), SHORTFALLS, known=known)
    assert comonotone_evaluations == [SHORTFALLS] * 2


def test_costs_without_their_last_frequencies_lie_within_their_error():
    margins = [stats.gamma(1 + k) for k in range(6)]
    range_ = layers_of(frechet_class(risks_from(margins, 0.4, False), (), rtol=1e-4, bracket=False)).ranges[0]
    weights = range_.scheme.above(30.0)
    values, error = range_.costs.within(1e-4, weights)
    assert 1e-9 < abs(values - range_.costs(weights)).max() <= error <= 1e-4


@pytest.mark.parametrize("measure", ["VaR 0.9", "ES 0.9"])
def test_a_rough_search_on_rounded_observations_holds_the_exact_ends(measure):
    columns = np.random.default_rng(1).lognormal(8, 1, (2, 200)).round()
    margins = [gs.Discrete(column, np.full(200, 1 / 200)) for column in columns]
    exact, rough = (gs.risk_bounds(margins, 0.4, measure, rtol=rtol) for rtol in (1e-4, 5e-3))
    assert rough.lower.limit <= exact.lower.value <= rough.lower.value + rough.lower.error
    assert rough.upper.value - rough.upper.error <= exact.upper.value <= rough.upper.limit
    assert rough.lower.error > 100 * exact.lower.error
