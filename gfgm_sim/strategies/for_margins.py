"""A strategy for each kind of margin. Parameters have few digits, so that a failing example can be typed again."""

from collections.abc import Collection

from hypothesis import strategies as st

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete, Empirical
from gfgm_sim.margins.families import margin
from gfgm_sim.margins.terms import Layer, ZeroInflated
from gfgm_sim.strategies.basics import chosen_kinds, pmfs, probabilities
from gfgm_sim.strategies.printing import builds, made

_MOST_VALUES = 6


def _tenths(low: float, high: float) -> st.SearchStrategy[float]:
    return st.integers(round(10 * low), round(10 * high)).map(lambda tenths: tenths / 10)


def _family(name: str, **parameters: st.SearchStrategy[float]) -> st.SearchStrategy[Margin]:
    return builds(margin, st.just(name), **parameters)


@st.composite
def _small(draw: st.DrawFn) -> Margin:
    size = draw(st.integers(2, _MOST_VALUES))
    return made(Discrete, range(size), draw(pmfs(size)))


@st.composite
def _discrete(draw: st.DrawFn) -> Margin:
    values = draw(st.lists(_tenths(-10, 50), min_size=1, max_size=_MOST_VALUES, unique=True))
    return made(Discrete, values, draw(pmfs(len(values))))


_SCALES = st.sampled_from([1.0, 2.0, 0.5, 10.0])
_EMPIRICAL = builds(Empirical, st.lists(_tenths(0, 50), min_size=1, max_size=20))
_COUNTS = st.one_of(
    _family("poisson", mean=_tenths(0.5, 5)),
    _family("binomial", n=st.integers(1, 10), prob=probabilities()),
    _family("negative-binomial", n=st.integers(1, 4), prob=_tenths(0.4, 0.9)),
)
_GAMMAS = _family("gamma", shape=_tenths(0.5, 6), scale=_SCALES)
_LIGHT = st.one_of(
    _family("exponential", mean=_SCALES),
    _GAMMAS,
    _family("uniform", low=st.just(0.0), high=_SCALES),
    _family("normal", mean=_tenths(-5, 5), sd=_SCALES),
    _family("weibull", shape=_tenths(1, 4), scale=_SCALES),
    _family("beta", a=_tenths(0.5, 5), b=_tenths(0.5, 5)),
)
_HEAVY = st.one_of(
    _family("lognormal", median=_SCALES, sigma=_tenths(0.2, 1.2)),
    _family("lomax", shape=_tenths(2.5, 6), scale=_SCALES),
    _family("student", df=_tenths(3, 10)),
)
_VERY_HEAVY = _family("pareto", shape=_tenths(0.8, 2), scale=_SCALES)
_GROUND_UP = _LIGHT | _HEAVY | _small()

KINDS: dict[str, st.SearchStrategy[Margin]] = {
    "small": _small(),
    "discrete": _discrete(),
    "empirical": _EMPIRICAL,
    "count": _COUNTS,
    "light": _LIGHT,
    "heavy": _HEAVY,
    "very heavy": _VERY_HEAVY,
    "layer": builds(Layer, _GROUND_UP, attachment=_tenths(0, 0.4), limit=st.none() | _tenths(0.5, 10)),
    "zero-inflated": builds(ZeroInflated, _GROUND_UP, no_loss=probabilities()),
    "compound": builds(Compound, _COUNTS, _small() | _GAMMAS),
}


def margins(*, kinds: str | Collection[str] | None = None) -> st.SearchStrategy[Margin]:
    """Margins of every kind, or of some of these:

    - ``"small"``: a ``Discrete`` on 0, 1, ... up to at most 5, each with a positive probability.
    - ``"discrete"``: a ``Discrete`` on a few decimals, which may be negative, or on just one.
    - ``"empirical"``: up to 20 observed losses.
    - ``"count"``: Poisson, binomial or negative binomial.
    - ``"light"``: continuous, with a moment generating function near 0.
    - ``"heavy"``: continuous, without one, but with a variance.
    - ``"very heavy"``: a Pareto without a variance, and perhaps without a mean.
    - ``"layer"``, ``"zero-inflated"``, ``"compound"``: made from the others, and with a variance.
    """
    return st.one_of([KINDS[name] for name in chosen_kinds(kinds, KINDS, "margin")])
