"""An annual aggregate exceedance curve: loss beside return period or exceedance probability."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.settings import Section
from gfgm_sim.files.tables.names import key, without_unit, words
from gfgm_sim.files.tables.source import Reading, Source, TableRisk
from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.where import shown_values
from gfgm_sim.margins.exceedance import ExceedanceCurve
from gfgm_sim.numerics.types import FloatArray

_PERIOD = r"(returnperiod|rp|returntime)(in)?(years?|yrs?)?|1in(x|n|years?)?"
_PROBABILITY = r"(annual)?(exceed[ae]nce(prob(ability)?)?|prob(ability)?(ofexceed[ae]nce)?|ep|poe)(pct|percent)?"
_LOSSES = (r"aep(loss|var)|lossaep|(annual)?agg(regate)?(loss)?|annualloss", r"loss(es)?|pml|var|amount")
"""In order of preference."""
_NOT_ANNUAL = {
    "a TVaR curve, which holds means of the tail": r"tvar|tce|cvar|shortfall",
    "an occurrence curve, which holds each year's largest event": r"(?<![a-z])oep|oep$|occurrence",
}
_AGGREGATE = {"aep", "agg", "aggregate"}
_TYPES = {"1": "oep", "2": "oep tvar", "3": "aep", "4": "aep tvar", "aggregate": "aep"}
"""ORD's codes for EPType, and other spellings."""
_CALCULATIONS = {
    "2": "the samples",
    "1": "the analytical means",
    "3": "the mean of each sample's curve",
    "4": "the samples' means",
}
"""ORD's codes for EPCalc, in order of preference: the first alone has all the uncertainty."""
_ONE_IN = re.compile(r"1[\s-]*(?:in|:)[\s-]*|1\s*/\s*(?=\d)", re.IGNORECASE)
_YEARS = re.compile(r"[\s-]*(years?|yrs?|y)\.?$", re.IGNORECASE)


class Keys(Section):
    return_period_column: str | None = None
    probability_column: str | None = None


class _Columns(NamedTuple):
    loss: str
    rarity: str
    is_period: bool
    """Whether ``rarity`` holds return periods, and not probabilities."""


def read(source: Source, keys: Keys) -> Reading:
    columns = _columns(source, keys)
    curve_type = source.find("EPType", "CurveType", "Curve", "Type", "Basis")
    calculation, line = source.find("EPCalc"), source.find("SummaryId")
    if source.find("SampleId"):
        _require_chosen(source, "SampleId")
    table = source.read([columns.loss, columns.rarity, *filter(None, [curve_type, calculation, line])])
    rows, notes = len(table.rows), []
    if curve_type:
        table = _aggregate_rows(table, curve_type)
    says_aggregate = curve_type and "aep" in _types(table, curve_type)
    if not says_aggregate:
        _require_annual_by_name(source, table, columns)
    if calculation:
        table, note = _of_one_calculation(table, calculation)
        notes.append(note)
    if rows > len(table.rows):
        notes.append(f"{rows - len(table.rows):,} rows of other curves are left out")

    lines = table.codes(line) if line else np.full(len(table.rows), "")
    curves = {name: _curve(table.kept(lines == name), columns) for name in dict.fromkeys(lines.tolist())}
    if len(curves) > 1:
        understood = f"an aggregate exceedance curve for each of {len(curves):,} lines ({line})"
        risks = [TableRisk(curve, f"{line} {name}") for name, curve in curves.items()]
    else:
        (curve,) = curves.values()
        understood, risks = f"an aggregate exceedance curve of {len(table.rows):,} points", [TableRisk(curve)]
        notes.append(curve.ending)
    return Reading(risks, "; ".join([understood, *notes, "between points, linear in the log of the return period"]))


def _columns(source: Source, keys: Keys) -> _Columns:
    if keys.return_period_column and keys.probability_column:
        raise InputError("give return_period_column or probability_column, but not both")
    named = keys.return_period_column or keys.probability_column
    header = source.header([named] if named else [])
    period = keys.return_period_column if named else source.column_like(_PERIOD, "return_period_column")
    rarity = named or period or source.column_like(_PROBABILITY, "probability_column")
    # "AEP" heads the losses where another column gives the rarity, and else the probabilities.
    aep = [name for name in source.columns_like("aep") if key(name) not in (key(rarity), key(source.column))]
    if rarity is None and aep:
        rarity = aep.pop()
    usual_losses = (source.column_like(pattern, "column") for pattern in _LOSSES)
    loss = source.column or next(filter(None, usual_losses), None) or next(iter(aep), None)
    for name in [loss, rarity] if loss and rarity else header:
        _require_annual(without_unit(name), f"{source.name}: the column {name!r}")
    if rarity is None:
        raise InputError(f"{source.name}: set return_period_column or probability_column to one of {', '.join(header)}")
    if loss is None:
        raise InputError(f"{source.name}: set column to the one with the losses: {', '.join(header)}")
    _require_annual(key(loss), f"{source.name}: the column {loss!r}")
    return _Columns(loss, rarity, is_period=period is not None)


def _require_annual(label: str, subject: str) -> None:
    for what, pattern in _NOT_ANNUAL.items():
        if re.search(pattern, label):
            raise InputError(
                f"{subject} is {what} and not the annual loss; use the aggregate curve (AEP; in ORD, EPType 3)"
            )


def _require_chosen(source: Source, column: str) -> None:
    if not source.chosen(column):
        raise InputError(
            f"{source.name}: holds a curve for each sample; use the curve of all samples (in ORD, the EPT), "
            f"or choose one, as in where = {{{column} = 1}}"
        )


def _require_annual_by_name(source: Source, table: Table, columns: _Columns) -> None:
    """What a curve is may be said only around it. The nearest text that says so decides."""
    title = " ".join(
        str(cell) for row in table.sheet.top_rows() if row.number < table.heading.number for cell in row.cells
    )
    around = {
        "header": f"{columns.loss} {columns.rarity}",
        "title": title,
        "sheet's name": table.sheet.title or "",
        "file's name": source.path.name,
    }
    for place, text in around.items():
        said = set(words(text.replace("VaR", "var")).split())
        subject = f"{table.name}: by the {place}, this"
        if "tvar" in said and "var" not in said | {key(columns.loss)}:
            _require_annual("tvar", subject)
        if said & _AGGREGATE:
            return
        if said & {"oep", "occurrence"}:
            _require_annual("oep", subject)


def _types(table: Table, column: str) -> NDArray[np.str_]:
    spelling = _TYPES if key(column) == "eptype" else {"aggregate": "aep"}
    return np.array([spelling.get(label, label) for label in table.codes(column)])


def _aggregate_rows(table: Table, column: str) -> Table:
    types = _types(table, column)
    if "aep" in types:
        return table.kept(types == "aep")
    for row, name in enumerate(types):
        _require_annual(name, f"{table.name}: {column} {shown_values([table.cells[column][row]])}")
    if len(found := list(dict.fromkeys(table.codes(column)))) > 1:
        raise InputError(f"{table.name}: {column} has {shown_values(found)}; choose the aggregate curve with where")
    return table


def _of_one_calculation(table: Table, column: str) -> tuple[Table, str]:
    found = table.codes(column)
    table.refuse_rows(column, ~np.isin(found, list(_CALCULATIONS)), "1, 2, 3 or 4")
    chosen = next(code for code in _CALCULATIONS if code in found)
    return table.kept(found == chosen), f"from {_CALCULATIONS[chosen]} ({column} {chosen})"


def _curve(table: Table, columns: _Columns) -> ExceedanceCurve:
    losses, chances = _points(table, columns)
    table.refuse_rows(columns.loss, losses < 0, "a loss that is not negative")
    order = np.lexsort([losses, -chances])
    if (falls := np.diff(losses[order]) < 0).any():
        common, rare = order[falls.argmax()], order[falls.argmax() + 1]
        hint = "" if columns.is_period else f" ({columns.rarity!r} must be the probability of exceeding the loss)"
        raise InputError(
            f"{table.place(columns.loss, rare)}: the loss {losses[rare]:,.10g} is rarer than the "
            f"{losses[common]:,.10g} in row {table.rows[common]}, but smaller; a curve must not fall{hint}"
        )
    inside = (chances > 0) & (chances < 1)
    if len(np.unique(chances)) < 2 or not inside.any():
        raise InputError(f"{table.name}: a curve needs two return periods or more, one of them finite and above 1")
    _refuse_several_curves(table, columns, losses, chances)
    return ExceedanceCurve(losses[order], chances[order])


def _refuse_several_curves(table: Table, columns: _Columns, losses: FloatArray, chances: FloatArray) -> None:
    """A probability may stand beside several losses, where none lies between. Every return period doing so is a mix."""
    points = np.unique(np.column_stack([chances, losses]), axis=0)
    _, repeats = np.unique(points[:, 0], return_counts=True)
    if (repeats > 1).all():
        raise InputError(
            f"{table.name}: every {columns.rarity!r} has several losses, as if of several curves; choose one with where"
        )


def _points(table: Table, columns: _Columns) -> tuple[FloatArray, FloatArray]:
    """Each row's loss, and the probability of exceeding it."""
    rarity = columns.rarity
    written = table.cells[rarity]
    one_in = np.array([isinstance(cell, str) and bool(_ONE_IN.match(cell.strip())) for cell in written])
    cells = [_without_words(cell) if isinstance(cell, str) else cell for cell in written]
    shares = [] if columns.is_period else [rarity]
    parsed = table.parse({columns.loss: table.cells[columns.loss], rarity: cells}, shares)
    values, is_period = parsed[rarity], one_in | columns.is_period
    table.refuse_rows(rarity, is_period & (values < 1), "a return period of at least 1 year")
    unmarked = ~is_period & np.array(["%" not in str(cell) for cell in written])
    if _are_percentages(table, rarity, values[unmarked]):
        values = np.where(unmarked, values / 100, values)
    chances = np.divide(1, values, out=values.copy(), where=is_period)
    table.refuse_rows(rarity, (chances < 0) | (chances > 1), "a probability between 0 and 1")
    return parsed[columns.loss], chances


def _without_words(cell: str) -> str:
    """The 200 of ``1-in-200 years``."""
    text = _YEARS.sub("", cell.strip())
    return text[start.end() :] if (start := _ONE_IN.match(text)) else text


def _are_percentages(table: Table, column: str, unmarked: FloatArray) -> bool:
    """Whether probabilities without a per cent sign are percentages. Header and values must agree, or it warns."""
    headed = bool(re.search("%|pct|percent", key(column)))
    above_one = bool((unmarked > 1).any())
    if above_one and not headed and unmarked.max() <= 100:
        warn(f"{table.name}: {column!r} has values above 1, so it is read as percentages; put % in its header")
        return True
    if headed and len(unmarked) and not above_one:
        # A workbook stores a cell that shows 5% as 0.05.
        stored = table.sheet.title is not None
        example = f"{unmarked.max():g} is read as {unmarked.max() * (100 if stored else 1):g}%"
        warn(f"{table.name}: in {column!r}, {example}; if that is wrong, give return periods instead")
        return not stored
    return headed
