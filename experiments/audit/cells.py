"""The total, split by which risks sit on an atom and which on a stretch of density."""

import itertools
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from experiments.audit.margins import Margin, Part, States
from experiments.audit.quadrature import Array, Known, Panels

MASS_BEYOND_PANELS = 2e-26
"""The panels reach log odds of 60 or more at each end."""

SINGULAR_DENSITY_ERROR = 1e-4
"""Two unbounded densities lose the mass within a rounding error of the pole: 1e-16 to the power of the shape."""


class Sides(NamedTuple):
    """Each outcome's mass up to a point, and beyond it."""

    lower: Known
    upper: Known


class Cell:
    """The outcomes in which the risks of ``parts``, at most two, are on those stretches, and all others on atoms.

    ``atoms[k]`` holds the others' values in outcome ``k``. ``weights[k]`` holds its chance jointly with each state
    of the parts' risks.
    """

    def __init__(self, parts: list[Part], atoms: Array, weights: Array) -> None:
        self.parts, self.atoms, self.weights = parts, atoms, weights
        # Summed as the decimals that the user wrote, so that 0.1 + 0.2 is 0.3.
        self.offsets = np.array([float(sum(Decimal(repr(value)) for value in row)) for row in atoms.tolist()])
        self.masses = weights
        for part in reversed(parts):
            self.masses = self.masses @ part.mass
        ends = itertools.product(*([part.stretch.low, part.stretch.high] for part in parts))
        self.kinks = self.offsets[:, None] + np.array([sum(each) for each in ends])
        self.low, self.high = self.kinks[:, 0], self.kinks[:, -1]

    def sides(self, t: float) -> Sides:
        lower = Known.exactly(self.masses * (self.high <= t))
        upper = Known.exactly(self.masses * (self.high > t) * (self.low >= t))
        cut = (self.low < t) & (t < self.high)
        if cut.any():
            found = self._sides_within(t - self.offsets[cut], self.weights[cut])
            for side, within in zip((lower, upper), found, strict=True):
                side.value[cut], side.error[cut] = within
        return Sides(lower, upper)

    def _sides_within(self, rest: Array, weights: Array) -> Sides:
        if len(self.parts) == 1:
            return Sides(*(Known.exactly((weights.T * side).sum(axis=0)) for side in self.parts[0].sides(rest)))
        outer, inner = self.parts
        pair = Convolution(outer, inner, rest, weights)
        found = (pair.integrate(side) for side in pair.inner.sides(pair.left_over))
        return Sides(*(Known(side.value, side.error + MASS_BEYOND_PANELS) for side in found))

    def tail_moments(self, t: float) -> Known:
        """``E[X_j 1{S > t}]`` for each risk."""
        upper = self.sides(t).upper
        moments = Known(upper.value @ self.atoms, upper.error @ np.abs(self.atoms))
        reaching = self.high > t
        if not reaching.any():
            return moments
        rest, weights = t - self.offsets[reaching], self.weights[reaching]
        for part in self.parts:
            found = self._tail_moment(part, rest, weights)
            moments.value[part.risk], moments.error[part.risk] = found.value.sum(), found.error.sum()
        return moments

    def _tail_moment(self, part: Part, rest: Array, weights: Array) -> Known:
        if len(self.parts) == 1:
            start = part.stretch.log_odds(rest).clip(part.cuts.min(), part.cuts.max())
            panels = Panels(np.maximum(part.cuts, start[:, None]))
            density = np.einsum("pa,apn->pn", weights[panels.owner], part.density_of_log_odds(panels.nodes))
            return panels.integrate(density * part.stretch.quantile(panels.nodes))
        first, second = self.parts
        if part is first:
            pair = Convolution(first, second, rest, weights)
        else:
            pair = Convolution(second, first, rest, weights.swapaxes(1, 2))
        return pair.integrate(pair.inner.sides(pair.left_over).sf * pair.outer_values)

    def densities(self, t: float) -> Known:
        """The density of ``S`` at ``t`` times ``E[X_j | S = t]`` for each risk, and last the density itself."""
        cut = (self.low < t) & (t < self.high)
        rest, weights = t - self.offsets[cut], self.weights[cut]
        factors = np.column_stack([self.atoms[cut], np.ones(len(rest))])
        if not cut.any():
            return Known.exactly(factors.sum(axis=0))
        if len(self.parts) == 1:
            factors[:, self.parts[0].risk] = rest
            return Known.exactly((weights.T * self.parts[0].density(rest)).sum(axis=0) @ factors)
        first, second = self.parts
        pair = Convolution(first, second, rest, weights)
        inner = pair.inner.density(pair.left_over)
        density = pair.integrate(inner)
        result = Known(density.value @ factors, density.error @ np.abs(factors))
        for part, values in ((pair.outer, pair.outer_values), (pair.inner, pair.left_over)):
            found = pair.integrate(inner * values)
            result.value[part.risk], result.error[part.risk] = found.value.sum(), found.error.sum()
        lost = SINGULAR_DENSITY_ERROR if pair.inner.stretch.shape.singular else 0.0
        return Known(result.value, result.error + lost * np.abs(result.value))


class Convolution:
    """Integrals over ``outer`` of functions of ``inner`` at ``rest - outer``, cut wherever either has a kink."""

    def __init__(self, outer: Part, inner: Part, rest: Array, weights: Array) -> None:
        self.outer, self.inner = outer, inner
        kinks = outer.stretch.log_odds(rest[:, None] - inner.landmarks).clip(outer.cuts.min(), outer.cuts.max())
        self._panels = panels = Panels(np.hstack([np.tile(outer.cuts, (len(rest), 1)), kinks]))
        self.outer_values = outer.stretch.quantile(panels.nodes)
        self.left_over = rest[panels.owner, None] - self.outer_values
        self._weights = np.einsum("pab,apn->bpn", weights[panels.owner], outer.density_of_log_odds(panels.nodes))

    def integrate(self, by_inner_state: Array) -> Known:
        return self._panels.integrate((self._weights * by_inner_state).sum(axis=0))


def cells(margins: list[Margin], states: list[States], outcomes: Array, chances: Array) -> Iterator[Cell]:
    """``outcomes`` holds the values of ``I`` in rows, and ``chances`` their probabilities."""
    choices: list[list[Part | None]] = [
        [Part(j, stretch, states[j]) for stretch in margin.stretches] for j, margin in enumerate(margins)
    ]
    for margin, choice in zip(margins, choices, strict=True):
        if margin.atoms:
            choice.append(None)
    bits = outcomes.astype(int)
    for chosen in itertools.product(*choices):
        # An unbounded or narrow density is best integrated over, and so comes first.
        parts = sorted(filter(None, chosen), key=lambda part: (not part.stretch.shape.singular, part.stretch.scale))
        values = [[0.0] if part else [atom.value for atom in margins[j].atoms] for j, part in enumerate(chosen)]
        joint = chances[None, :]  # The atoms' outcomes by the outcomes of I.
        for j in (j for j, part in enumerate(chosen) if part is None):
            given_state = np.array([states[j].of_atom(atom) for atom in margins[j].atoms])
            joint = (joint[:, None, :] * given_state[:, bits[:, j]]).reshape(-1, len(bits))
        weights = np.zeros((len(joint), *[2] * len(parts)))
        for row, column in zip(bits, joint.T, strict=True):
            weights[(slice(None), *(row[part.risk] for part in parts))] += column
        yield Cell(parts, np.array(list(itertools.product(*values))), weights)
