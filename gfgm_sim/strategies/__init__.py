"""Hypothesis strategies for laws, margins, copulas and portfolios, to test your own code on.

They shrink towards one risk, independence, ``p = 1/2`` and a loss of 0 or 1.

>>> from hypothesis import given
>>> from gfgm_sim import strategies
>>> @given(strategies.laws(max_d=4))
... def test_a_pmf_sums_to_one(law):
...     assert abs(law.pmf().sum() - 1) < 1e-12
>>> test_a_pmf_sums_to_one()
"""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        "gfgm_sim.strategies needs the extra 'strategies': in a clone, pip install '.[strategies]'", name="hypothesis"
    ) from error

from gfgm_sim.strategies.for_books import copulas, portfolios
from gfgm_sim.strategies.for_laws import laws
from gfgm_sim.strategies.for_margins import margins

__all__ = ["copulas", "laws", "margins", "portfolios"]
