"""Known correlations: reading them, and checking a law against them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.matrices import CorrelationMatrix, is_matrix, read_matrix

MET = 1e-9
"""A constraint that is missed by no more than this is met: it is ten times the solver's tolerance."""
VISIBLE_MISS = 1e-6
"""A correlation that is missed by less is not worth a warning."""

Wanted: TypeAlias = float | Sequence[float | None]
"""A correlation, or a range ``(low, high)`` in which None leaves an end open."""
Correlations: TypeAlias = Wanted | Mapping[Any, Wanted] | ArrayLike | CorrelationMatrix | None


class CorrelationConstraint(NamedTuple):
    """A correlation, which is ``loading`` times the covariance of two indicators, lies in a range."""

    name: str
    first: int
    second: int
    loading: float
    low: float
    high: float
    is_common: bool = False
    """Whether the pair stands for all pairs of identical risks, whose laws are then taken to be exchangeable."""

    def reached(self, cov: FloatArray) -> float:
        """The correlation under a law whose indicators have this covariance matrix."""
        return float(self.loading * cov[self.first, self.second])

    def miss(self, cov: FloatArray) -> float:
        """How far that lies outside the range."""
        reached = self.reached(cov)
        return max(self.low - reached, reached - self.high, 0)

    def __str__(self) -> str:
        wanted = f"= {self.low:.6g}" if self.low == self.high else f"in [{self.low:.6g}, {self.high:.6g}]"
        return f"{self.name} {wanted}"


class _Entry(NamedTuple):
    """What the user says of one pair of positions, not yet checked."""

    first: int
    second: int
    wanted: object


def both_on_range(p: ArrayLike, other_p: ArrayLike) -> FloatArray:
    """Fréchet's bounds on the chance that two indicators are both on: the least, and then the greatest."""
    return np.array([np.maximum(np.add(p, other_p) - 1, 0), np.minimum(p, other_p)])


def read_known(given: Correlations, kind: str) -> Correlations:
    """A matrix is read and checked; what is known in any other form stays as it is."""
    if not isinstance(given, CorrelationMatrix) and is_matrix(given):
        return read_matrix(given, kind)
    return given


def is_stated(given: Correlations) -> bool:
    return given is not None and not (isinstance(given, Mapping) and not given)


def read_constraints(
    risks: TwoStateRisks, spearman: Correlations = None, pearson: Correlations = None
) -> list[CorrelationConstraint]:
    constraints = []
    for kind, given in (("spearman", spearman), ("pearson", pearson)):
        if not is_stated(given):
            continue
        loadings = _loadings(risks, kind)
        for first, second, wanted in _entries(read_known(given, kind), risks, kind):
            name = f"{kind}({risks.names[first]}, {risks.names[second]})"
            low, high = _range(wanted, name)
            constraints.append(
                CorrelationConstraint(
                    name, first, second, loading=loadings[first] * loadings[second], low=low, high=high
                )
            )
    return constraints


def constraints_for_bounds(
    risks: TwoStateRisks, spearman: Correlations, pearson: Correlations
) -> list[CorrelationConstraint]:
    """For identical risks, what is known alike of all pairs is a single constraint.

    Shuffling such risks keeps the total's law, and gives each pair the mean correlation, which lies in the same range.
    So exchangeable laws reach every total, and for those the constraint is on the count's second moment.
    """
    stated = {kind: given for kind, given in (("spearman", spearman), ("pearson", pearson)) if is_stated(given)}
    if not stated:
        return []
    if len(risks.kinds) == 1 and risks.d > 1:
        common = [_common_constraint(risks, given, kind) for kind, given in stated.items()]
        if all(common):
            return list(filter(None, common))
    limits.BOUNDED_CORRELATED_RISKS.check(risks.d)
    return read_constraints(risks, spearman, pearson)


def _common_constraint(risks: TwoStateRisks, given: Correlations, kind: str) -> CorrelationConstraint | None:
    """None unless the same is known of every pair."""
    wanted: object = given
    if isinstance(given, CorrelationMatrix):
        entries = given.for_risks(risks.names, kind)[np.triu_indices(risks.d, 1)]
        if not (entries == entries[0]).all():
            return None
        wanted = entries[0]
    elif isinstance(given, Mapping):
        if list(given) != ["all"]:
            return None
        wanted = given["all"]
    name = f"{kind}(all pairs)"
    low, high = _range(wanted, name)
    loading = _loadings(risks, kind)[0] ** 2
    return CorrelationConstraint(name, 0, 1, loading=loading, low=low, high=high, is_common=True)


def _loadings(risks: TwoStateRisks, kind: str) -> FloatArray:
    return spearman_loadings(risks.p) if kind == "spearman" else risks.pearson_loadings()


def _needed_cov(law: Law, constraints: Sequence[CorrelationConstraint]) -> FloatArray:
    """The first columns of the indicators' covariance matrix, as far as the constraints read them."""
    columns = max(constraint.second for constraint in constraints) + 1
    return law.cov_dot(np.eye(law.d, columns))


def meets(law: Law, constraints: Sequence[CorrelationConstraint]) -> bool:
    if not constraints:
        return True
    cov = _needed_cov(law, constraints)
    return all(constraint.miss(cov) <= MET for constraint in constraints)


def warn_if_missed(laws: Sequence[Law], constraints: Sequence[CorrelationConstraint]) -> None:
    """The solver's tolerance is on probabilities, and a ``p`` near 0 or 1 can make a correlation of that."""
    if not constraints:
        return
    for law in laws:
        cov = _needed_cov(law, constraints)
        worst = max(constraints, key=partial(CorrelationConstraint.miss, cov=cov))
        if worst.miss(cov) > VISIBLE_MISS:
            warn(f"at this p, {worst} is met only roughly: a law at an end of the bounds has {worst.reached(cov):.6g}")
            return


def position(risk: object, names: tuple[str, ...]) -> int:
    """Of a risk that is given by its position or by its name."""
    if isinstance(risk, Integral) and 0 <= int(risk) < len(names):
        return int(risk)
    if str(risk) not in names:
        raise InputError(f"there is no risk {risk!r:.60}; {suggest(risk, names)}")
    return names.index(str(risk))


def _entries(given: Correlations, risks: TwoStateRisks, kind: str) -> Iterator[_Entry]:
    if isinstance(given, CorrelationMatrix):
        matrix = given.for_risks(risks.names, kind)
        yield from (_Entry(i, j, matrix[i, j]) for i, j in _all_pairs(risks) if not np.isnan(matrix[i, j]))
        return
    by_key = given if isinstance(given, Mapping) else {"all": given}
    for key, wanted in by_key.items():
        pairs = _all_pairs(risks) if key == "all" else [_pair(key, risks, kind)]
        yield from (_Entry(i, j, wanted) for i, j in pairs)


def _all_pairs(risks: TwoStateRisks) -> list[tuple[int, int]]:
    limits.CORRELATED_RISKS.check(risks.d)
    return list(combinations(range(risks.d), 2))


def _pair(key: object, risks: TwoStateRisks, kind: str) -> tuple[int, int]:
    """The positions, in order, of the two risks that a key names."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError(f"{kind} takes pairs of risks as keys, or 'all'; got {key!r:.60}")
    # Margins without names answer to their default ones, even where another argument names them.
    names = risks.margins.names if set(key) & set(risks.margins.names) else risks.names
    first, second = sorted(position(risk, names) for risk in key)
    if first == second:
        raise InputError(f"{kind} needs two different risks; got {key!r:.60}")
    return first, second


def _range(wanted: object, name: str) -> Interval:
    ends = list(wanted) if isinstance(wanted, list | tuple | np.ndarray) else [wanted, wanted]
    if len(ends) != 2:
        raise InputError(f"{name} must be a number or a pair (low, high); got {wanted!r:.60}")
    given_low, given_high = ends
    low = -1.0 if given_low is None else inputs.number(given_low, name)
    high = 1.0 if given_high is None else inputs.number(given_high, name)
    if not -1 <= low <= high <= 1:
        raise InputError(f"{name} must lie between -1 and 1, with the lower end first; got {wanted!r:.60}")
    return Interval(low, high)
