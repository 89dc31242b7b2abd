"""``[[correlation]]``: what is known of the risks' correlations."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from gfgm_sim.analysis.problem import Correlations, Pair
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.matrix import read_matrix_file
from gfgm_sim.files.settings import Listed, Number, Section
from gfgm_sim.files.tables import Dialect
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits
from gfgm_sim.support.names import Names, name_key

_OF_LOSSES = ("spearman", "pearson")
OF_SCORES = ("kendall", "latent")
"""The coefficients that only a Gaussian or Student copula takes."""
_MATRIX_KEYS = {"file", "coefficient", "decimal", "encoding", "sheet"}
_ANY_CASE = BeforeValidator(lambda word: name_key(word) if isinstance(word, str) else word)


class Correlation(Section):
    """Of one pair of risks or, without ``risks``, of every pair: a value, or ``[low, high]``. Or a matrix in a file."""

    risks: list[str] | None = Field(default=None, min_length=2, max_length=2)
    spearman: Annotated[list[Number], Listed] | None = None
    pearson: Annotated[list[Number], Listed] | None = None

    kendall: Annotated[list[Number], Listed] | None = None
    latent: Annotated[list[Number], Listed] | None = None
    file: str | None = None
    coefficient: Annotated[Literal["spearman", "pearson", "kendall", "latent"], _ANY_CASE] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class _Statement(NamedTuple):
    coefficient: str
    pair: Pair
    wanted: float | list[float]


def read_correlations(entries: list[Correlation], names: list[str], context: Context) -> Correlations:
    known: Correlations = {coefficient: {} for coefficient in _OF_LOSSES}
    for k, entry in enumerate(entries, start=1):
        with located(f"correlation {k}"):
            statements = _of_values(entry) if entry.file is None else _of_matrix(entry, entry.file, names, context)
            for coefficient, pair, wanted in statements:
                if pair in known.setdefault(coefficient, {}):
                    raise InputError(f"{coefficient} is given twice for {pair!r}")
                known[coefficient][pair] = wanted
    return known


def full_matrix(stated: dict[Pair, float | list[float]], coefficient: str, names: list[str]) -> FloatArray:
    """A pair's own value comes before that for all pairs. One that has neither is NaN."""
    limits.CORRELATED_RISKS.check(len(names))
    if any(isinstance(value, list) for value in stated.values()):
        raise InputError(f"this copula needs one value of {coefficient} for each pair, not a range")
    known, matrix = Names(names), np.full((len(names), len(names)), np.nan)

    def position(name: object) -> int:
        if (found := known.find(str(name))) is None:
            raise InputError(f"[[correlation]] names {name!r:.60}, which is no risk; {suggest(str(name), names)}")
        return names.index(found)

    np.fill_diagonal(matrix, 1)
    for pair in (pair for pair in stated if pair != "all"):
        i, j = map(position, pair)
        if i == j:
            raise InputError(f"[[correlation]] needs two different risks; got {names[i]!r} twice")
        if not np.isnan(matrix[i, j]):
            raise InputError(f"{coefficient} is given twice for {names[i]!r} and {names[j]!r}")
        matrix[i, j] = matrix[j, i] = stated[pair]
    return np.where(np.isnan(matrix), stated.get("all", np.nan), matrix)


def _of_values(entry: Correlation) -> Iterator[_Statement]:
    if misplaced := entry.model_fields_set & _MATRIX_KEYS:
        raise InputError(f"{min(misplaced)} has no meaning here; it goes with file")
    if entry.model_fields_set <= {"risks"}:
        raise InputError(
            "give spearman or pearson, as a value or as [low, high]; or kendall or latent; or a matrix, with file"
        )
    pair = tuple(entry.risks) if entry.risks else "all"
    for coefficient in (*_OF_LOSSES, *OF_SCORES):
        if (given := getattr(entry, coefficient)) is not None:
            yield _Statement(coefficient, pair, given[0] if len(given) == 1 else given)


def _of_matrix(entry: Correlation, file: str, names: list[str], context: Context) -> Iterator[_Statement]:
    if misplaced := entry.model_fields_set - _MATRIX_KEYS:
        raise InputError(f"{min(misplaced)} has no meaning beside file; give it a [[correlation]] of its own")
    if entry.coefficient is None:
        raise InputError('say what the matrix holds, with coefficient = "spearman" or "pearson", "kendall" or "latent"')
    matrix = read_matrix_file(context.table_path(file), names, Dialect(entry.decimal, entry.encoding, entry.sheet))
    whose = "those of the scores" if entry.coefficient == "latent" else f"{entry.coefficient.title()}'s"
    context.notes.append(f"{matrix.note}, taken as {whose}")
    for pair, value in matrix.correlations.items():
        yield _Statement(entry.coefficient, pair, value)
