"""``[[correlation]]``: what is known of the risks' Spearman and Pearson correlations."""

from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from gfgm_sim.analysis.problem import Correlations, Pair
from gfgm_sim.errors import InputError, located
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.matrix import read_matrix_file
from gfgm_sim.files.settings import Listed, Number, Section
from gfgm_sim.files.tables import Dialect
from gfgm_sim.support.names import name_key

_COEFFICIENTS = ("spearman", "pearson")
_MATRIX_KEYS = {"file", "coefficient", "decimal", "encoding", "sheet"}
_ANY_CASE = BeforeValidator(lambda word: name_key(word) if isinstance(word, str) else word)


class Correlation(Section):
    """Of one pair of risks or, without ``risks``, of every pair: a value, or ``[low, high]``. Or a matrix in a file."""

    risks: list[str] | None = Field(default=None, min_length=2, max_length=2)
    spearman: Annotated[list[Number], Listed] | None = None
    pearson: Annotated[list[Number], Listed] | None = None

    file: str | None = None
    coefficient: Annotated[Literal["spearman", "pearson"], _ANY_CASE] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class _Statement(NamedTuple):
    coefficient: str
    pair: Pair
    wanted: float | list[float]


def read_correlations(entries: list[Correlation], names: list[str], context: Context) -> Correlations:
    known: Correlations = {coefficient: {} for coefficient in _COEFFICIENTS}
    for k, entry in enumerate(entries, start=1):
        with located(f"correlation {k}"):
            statements = _of_values(entry) if entry.file is None else _of_matrix(entry, entry.file, names, context)
            for coefficient, pair, wanted in statements:
                if pair in known[coefficient]:
                    raise InputError(f"{coefficient} is given twice for {pair!r}")
                known[coefficient][pair] = wanted
    return known


def _of_values(entry: Correlation) -> Iterator[_Statement]:
    if misplaced := entry.model_fields_set & _MATRIX_KEYS:
        raise InputError(f"{min(misplaced)} has no meaning here; it goes with file")
    if entry.spearman is None and entry.pearson is None:
        raise InputError("give spearman or pearson, as a value or as [low, high]; or a matrix, with file")
    pair = tuple(entry.risks) if entry.risks else "all"
    for coefficient in _COEFFICIENTS:
        if (given := getattr(entry, coefficient)) is not None:
            yield _Statement(coefficient, pair, given[0] if len(given) == 1 else given)


def _of_matrix(entry: Correlation, file: str, names: list[str], context: Context) -> Iterator[_Statement]:
    if misplaced := entry.model_fields_set - _MATRIX_KEYS:
        raise InputError(f"{min(misplaced)} has no meaning beside file; give it a [[correlation]] of its own")
    if entry.coefficient is None:
        raise InputError('say what the matrix holds, with coefficient = "spearman" or "pearson"')
    matrix = read_matrix_file(context.table_path(file), names, Dialect(entry.decimal, entry.encoding, entry.sheet))
    context.notes.append(f"{matrix.note}, taken as {entry.coefficient.title()}'s")
    for pair, value in matrix.correlations.items():
        yield _Statement(entry.coefficient, pair, value)
