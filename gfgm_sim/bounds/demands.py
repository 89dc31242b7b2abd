"""Known correlations, as rows of the linear program."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.linear.cells import Cells, PairRows
from gfgm_sim.bounds.linear.program import Solution
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.matrices import CorrelationMatrix, is_matrix, read_matrix

_MET = 1e-9
VISIBLE_MISS = 1e-6
"""A correlation that is missed by less is not worth a warning."""
_NO_HURRY = Budget(np.inf)


class Demand(NamedTuple):
    """A correlation, which is ``loading`` times the covariance of two indicators, lies in a range."""

    name: str
    first: int
    second: int
    loading: float
    low: float
    high: float

    def reached(self, cov: Array) -> float:
        """The correlation under a law whose indicators have this covariance matrix."""
        return float(self.loading * cov[self.first, self.second])

    def miss(self, cov: Array) -> float:
        return max(self.low - self.reached(cov), self.reached(cov) - self.high, 0)

    def __str__(self) -> str:
        wanted = f"= {self.low:.6g}" if self.low == self.high else f"in [{self.low:.6g}, {self.high:.6g}]"
        return f"{self.name} {wanted}"


def read_known(given: Any, kind: str) -> Any:
    """A matrix is read and checked; what is known in any other form stays as it is."""
    return read_matrix(given, kind) if not isinstance(given, CorrelationMatrix) and is_matrix(given) else given


def read_demands(risks: Risks, spearman: Any = None, pearson: Any = None) -> list[Demand]:
    demands = []
    for kind, given in (("spearman", spearman), ("pearson", pearson)):
        if given is None or (isinstance(given, Mapping) and not given):
            continue
        limits.CORRELATED_RISKS.check(risks.d)
        loadings = spearman_loadings(risks.p) if kind == "spearman" else risks.pearson_loadings()
        for (i, j), wanted in _pairs(read_known(given, kind), risks, kind):
            name = f"{kind}({risks.names[i]}, {risks.names[j]})"
            demands.append(Demand(name, i, j, loadings[i] * loadings[j], *_range(wanted, name)))
    return demands


def meets(law: Law, demands: list[Demand]) -> bool:
    cov = law.cov() if demands else np.empty((0, 0))
    return all(demand.miss(cov) <= _MET for demand in demands)


def warn_if_missed(laws: list[Law], demands: list[Demand]) -> None:
    """The solver's tolerance is on probabilities, and a ``p`` near 0 or 1 can make a correlation of that."""
    for cov in (law.cov() for law in laws if demands):
        worst = max(demands, key=partial(Demand.miss, cov=cov))
        if worst.miss(cov) > VISIBLE_MISS:
            warn(f"at this p, {worst} is met only roughly: a law at an end of the bounds has {worst.reached(cov):.6g}")
            return


def constrained(p: Array, demands: list[Demand]) -> tuple[Cells, Law]:
    """The program with these demands, and a law that meets them; or else an error that names a conflict."""
    cells, closest = _closest(p, demands)
    if closest.value > _MET:
        binding = [d for d, dual in zip(demands, closest.duals[len(p) :], strict=True) if abs(dual) > 1e-12]
        raise InputError(_conflict(p, binding if _closest(p, binding)[1].value > _MET else demands))
    reached = closest.weights @ cells.features(closest.columns)
    cells.lower, cells.upper = np.minimum(cells.lower, reached), np.maximum(cells.upper, reached)
    cells.feasible = closest.columns
    return cells, cells.law(closest)


def _closest(p: Array, demands: list[Demand]) -> tuple[Cells, Solution]:
    first, second, loading, low, high = np.array([demand[1:] for demand in demands]).reshape(-1, 5).T
    first, second = first.astype(int), second.astype(int)
    lower, upper = (np.clip(end / loading + p[first] * p[second], -1, 2) for end in (low, high))
    cells = Cells(np.arange(len(p)), p, PairRows(first, second, lower, upper))
    return cells, cells.minimise(cells.scores(0 * p), _NO_HURRY, slack=len(p) + np.arange(len(demands)))


def _conflict(p: Array, demands: list[Demand]) -> str:
    """Drop each demand that the conflict does not need, and see how far the last of the rest can go."""
    for demand in list(demands):
        others = [other for other in demands if other is not demand]
        if _closest(p, others)[1].value > _MET:
            demands = others
    *others, last = demands
    cells, _ = constrained(p, others)
    unit = np.eye(len(p))
    both = cells.scores(unit[last.first]) * cells.scores(unit[last.second])
    ends = [sign * cells.minimise(sign * both, _NO_HURRY).value for sign in (1, -1)]
    low, high = (round(last.loading * (end - p[last.first] * p[last.second]), 9) + 0 for end in ends)
    cause = f"conflicts with {' and '.join(map(str, others))}; given that," if others else "is out of reach:"
    return f"no law with this p fits: {last} {cause} it can only lie between {low:.6g} and {high:.6g}"


def _pairs(given: Any, risks: Risks, kind: str) -> Iterator[tuple[tuple[int, int], Any]]:
    everything = list(combinations(range(risks.d), 2))
    if isinstance(given, CorrelationMatrix):
        matrix = given.for_risks(risks.names, kind)
        yield from ((pair, matrix[pair]) for pair in everything if not np.isnan(matrix[pair]))
        return
    for key, wanted in given.items() if isinstance(given, Mapping) else [("all", given)]:
        if key == "all":
            yield from ((pair, wanted) for pair in everything)
            continue
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"{kind} takes pairs of risks as keys, or 'all'; got {key!r:.60}")
        # Margins without names answer to their default ones, even where another argument names them.
        names = risks.margins.names if set(key) & set(risks.margins.names) else risks.names
        first, second = sorted(position(risk, names) for risk in key)
        if first == second:
            raise InputError(f"{kind} needs two different risks; got {key!r:.60}")
        yield (first, second), wanted


def position(risk: Any, names: tuple[str, ...]) -> int:
    if isinstance(risk, Integral) and 0 <= int(risk) < len(names):
        return int(risk)
    if str(risk) not in names:
        raise InputError(f"there is no risk {risk!r:.60}; {suggest(risk, names)}")
    return names.index(str(risk))


def _range(wanted: Any, name: str) -> tuple[float, float]:
    ends = list(wanted) if isinstance(wanted, list | tuple | np.ndarray) else [wanted] * 2
    if len(ends) != 2:
        raise InputError(f"{name} must be a number or a pair (low, high); got {wanted!r:.60}")
    low, high = (inputs.number(side if end is None else end, name) for end, side in zip(ends, (-1, 1), strict=True))
    if not -1 <= low <= high <= 1:
        raise InputError(f"{name} must lie between -1 and 1, with the lower end first; got {wanted!r:.60}")
    return low, high
