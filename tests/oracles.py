"""Slow and plain routes to the package's numbers, which share none of its code."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy import optimize

import gfgm_sim as gs

FURTHER = json.loads(Path(__file__).with_name("further.json").read_text())


def cube(d):
    return (np.arange(2**d)[:, None] >> np.arange(d)) & 1


def state_pmfs(pmf, p, survival):
    """The pmfs of Z0 and Z1 on 0, 1, 2, ..., straight from the definition."""
    cdf = np.append(0, np.cumsum(pmf[::-1] if survival else pmf)).clip(max=1)
    low = cdf ** (1 / (1 - p))
    pmfs = np.diff([low, (cdf - (1 - p) * low) / p])
    return pmfs[:, ::-1] if survival else pmfs


def conditional_totals(pmfs, p, survival, sized=None):
    """For each outcome of I, the pmf of the total; or E[X_sized 1{S = y}]."""
    states = [state_pmfs(np.asarray(pmf), pj, survival) for pmf, pj in zip(pmfs, p, strict=True)]
    if sized is not None:
        states[sized] = states[sized] * np.arange(len(pmfs[sized]))
    return np.array([reduce(np.convolve, [s[i] for s, i in zip(states, row, strict=True)]) for row in cube(len(p))])


def measure_of(pmf, measure, values=None):
    values = np.arange(len(pmf)) if values is None else values
    if isinstance(measure, gs.Entropic):
        return np.log(pmf @ np.exp(measure.gamma * values)) / measure.gamma
    if isinstance(measure, gs.Std):
        return np.sqrt(pmf @ (values - pmf @ values) ** 2)
    if isinstance(measure, gs.Mean):
        return pmf @ values
    cdf = np.cumsum(pmf)
    if isinstance(measure, gs.VaR):
        return values[np.argmax(cdf >= measure.level - 1e-13)]
    return np.diff(cdf.clip(min=measure.level), prepend=measure.level) @ values / (1 - measure.level)


def plain_uniforms(law, survival, n, rng):
    support, weights = law.atoms()
    on = support[rng.choice(len(weights), n, p=weights)]
    u = rng.random(on.shape) ** (1 - law.p) * rng.random(on.shape) ** on
    return 1 - u if survival else u


def random_law(p, rng, vertices=3):
    """A mixture of random vertices of the class with this p."""
    rows = np.vstack([cube(len(p)).T, np.ones(2 ** len(p))])
    found = [optimize.linprog(rng.normal(size=2 ** len(p)), A_eq=rows, b_eq=[*p, 1]).x for _ in range(vertices)]
    return gs.bernoulli.from_pmf(rng.dirichlet(np.ones(vertices)) @ found)


def on_integers(pmfs):
    return [gs.Discrete(range(len(pmf)), pmf) for pmf in pmfs]


def value(book, measure, **options):
    return gs.evaluate(book, measure, **options)["value"].item()


def book_of(margins, law, survival=False):
    return gs.Portfolio(margins, gs.GFGM(law, survival))


generators = st.integers(0, 2**32).map(np.random.default_rng)


def small_margins(rng, d):
    return [rng.dirichlet(np.ones(rng.integers(2, 7))) for _ in range(d)]
