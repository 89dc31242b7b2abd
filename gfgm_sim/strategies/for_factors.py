"""Strategies for copulas of ``d`` risks with common factors. They shrink towards weak dependence."""

from collections.abc import Callable

from hypothesis import strategies as st

from gfgm_sim.model.archimedean import Clayton, Gumbel
from gfgm_sim.model.elliptical import Gaussian, StudentT
from gfgm_sim.model.parametric import ParametricCopula
from gfgm_sim.strategies.printing import builds, made

_LOADINGS = st.sampled_from([0.0, 0.5, -0.5]) | st.floats(-0.95, 0.95)
_WITHIN = st.sampled_from([0.0, 0.25]) | st.floats(0, 0.9)
_DEGREES_OF_FREEDOM = st.sampled_from([4.0, 2.0]) | st.floats(2, 50)
_STRENGTHS = st.sampled_from([0.5, 1.0]) | st.floats(0.01, 8)
"""How far ``theta`` is from independence."""


@st.composite
def _elliptical(draw: st.DrawFn, family: type[Gaussian | StudentT], d: int) -> ParametricCopula:
    df = {"df": draw(_DEGREES_OF_FREEDOM)} if family is StudentT else {}
    if not draw(st.booleans()):
        return made(family.one_factor, [draw(_LOADINGS) for _ in range(d)], **df)
    sector, within = [draw(st.sampled_from("abc")) for _ in range(d)], draw(_WITHIN)
    return made(family.sectors, sector, within, between=within * draw(st.floats(0, 1)), **df)


def _gumbel(d: int) -> st.SearchStrategy[ParametricCopula]:
    thetas = (st.just(0.0) | _STRENGTHS).map(lambda strength: 1 + strength)
    return builds(Gumbel, st.just(d), thetas, survival=st.booleans())


FACTOR_FAMILIES: dict[str, Callable[[int], st.SearchStrategy[ParametricCopula]]] = {
    "gaussian": lambda d: _elliptical(Gaussian, d),
    "student": lambda d: _elliptical(StudentT, d),
    "gumbel": _gumbel,
    "clayton": lambda d: builds(Clayton, st.just(d), _STRENGTHS, survival=st.booleans()),
}
