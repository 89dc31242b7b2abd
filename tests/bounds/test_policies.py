"""The limits of loan books, from policies and from Jensen's inequality, against the sharp program."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from experiments.benchmarks.bounds import loans
from gfgm_sim.bounds import frechet_class
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.proven.policies.limits import PolicyLimits
from gfgm_sim.model.splitting import risks_from
from tests.sweeps import sweep

pytestmark = pytest.mark.filterwarnings("ignore::gfgm_sim.errors.ModelWarning")
FAR = 1000
"""A known limit that says nothing."""


def few_valued_book(seed):
    """Loans, gains, a constant, like risks and a vast scenario, with unlike ``p``."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, rng.integers(2, 7))
    margins = [
        gs.Discrete(rng.uniform(-3, 20, size).round(2), rng.dirichlet(0.3 + np.arange(size)[::-1])) for size in sizes
    ]
    margins += [margins[0], gs.Discrete([0, rng.choice([5.5, 400])], [0.98, 0.02])]
    return margins, rng.uniform(0.03, 0.97, len(margins)), bool(seed % 2), rng.choice([0.3, 0.9, 0.95, 0.995])


@pytest.mark.parametrize("seed", sweep(range(12), quick=6))
def test_no_limit_is_inside_the_sharp_end(seed):
    margins, p, survival, level = few_valued_book(seed)
    risks = risks_from(margins, p, survival)
    policies = PolicyLimits.of(risks, level)
    var, es = (gs.risk_bounds(margins, p, measure(level), survival) for measure in (gs.VaR, gs.ES))

    # The values are not the best, so that a wrong limit has room to show.
    assert policies.quantile(End.LOWER, var.upper.value + 1, -FAR, UNLIMITED) <= var.lower.value
    assert policies.quantile(End.UPPER, var.lower.value - 1, FAR, UNLIMITED) >= var.upper.value
    assert policies.least_shortfall(es.upper.value + 1, -FAR, UNLIMITED) <= es.lower.value
    averaged = jensen.averaged_risks(risks, risks.listed)
    assert jensen.var_by_jensen(averaged, level, es.upper.value, rtol=1e-3) <= var.lower.value


@pytest.mark.parametrize("survival", [False, True])
def test_like_loans_leave_a_policy_little_to_gain(survival):
    """The count of high states is then fixed by the score, and only their order is left to choose."""
    margins = [gs.Discrete([0, 10], [0.95, 0.05])] * 30
    policies = PolicyLimits.of(risks_from(margins, 0.5, survival), 0.99)
    var, es = (gs.risk_bounds(margins, 0.5, measure, survival) for measure in ("VaR 0.99", "ES 0.99"))
    least = policies.quantile(End.LOWER, var.upper.value, 0, UNLIMITED)
    greatest = policies.quantile(End.UPPER, var.lower.value, 2 * var.upper.value, UNLIMITED)
    shortfall = policies.least_shortfall(es.upper.value, 0, UNLIMITED)
    assert_allclose([least, greatest, shortfall], [var.lower.value, var.upper.value, es.lower.value], rtol=0.01)


def test_on_a_shared_lattice_the_least_es_of_a_loan_book_is_bracketed(monkeypatch):
    margins = [gs.Discrete([0, 1, 2, 4, 7 + k], [0.4, 0.3, 0.15, 0.1, 0.05]) for k in range(3)]
    least = gs.extremal_values(margins, 0.4, "ES 0.9")["value"].min().item()
    monkeypatch.setattr(frechet_class, "is_loan_book", lambda risks: True)
    end = gs.risk_bounds(margins, 0.4, "ES 0.9", method="bracket").lower
    assert 0.9 * least < end.limit <= least <= end.value + 1e-9


def test_without_time_the_known_limits_stand():
    policies = PolicyLimits.of(risks_from(loans(30), 0.4, False), 0.99)
    assert policies.quantile(End.LOWER, 5e5, 1e5, Budget(0)) == 1e5
    assert policies.least_shortfall(5e5, 1e5, Budget(0)) == 1e5


@pytest.mark.parametrize(("d", "widest"), [(101, 0.15), (500, 0.35)])
def test_the_least_var_of_a_loan_book_is_bracketed(d, widest):
    """The convex order alone leaves about half of the value open."""
    end = gs.risk_bounds(loans(d), 0.4, "VaR 0.995").lower
    assert (1 - widest) * end.value < end.limit < end.value
