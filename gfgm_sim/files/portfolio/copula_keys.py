"""The keys that choose a family of copulas and set its parameters, and which of them go with which family."""

from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, PlainValidator

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.portfolio.structures import Within
from gfgm_sim.files.settings import Number, Section, to_number
from gfgm_sim.support import inputs
from gfgm_sim.support.names import Names, name_key

BASEL: Literal["basel"] = "basel"
ELLIPTICAL = ("gaussian", "student")
_ARCHIMEDEAN = ("gumbel", "clayton")
_FAMILIES = Names(
    ["gfgm", *ELLIPTICAL, *_ARCHIMEDEAN],
    {"gaussian": ("gauss", "normal", "vasicek"), "student": ("t", "student_t"), "gumbel": ("gumbel_hougaard",)},
)
_FAMILIES_OF_KEY = {
    "df": ("student",),
    "correlation": ELLIPTICAL,
    "kendall": (*ELLIPTICAL, *_ARCHIMEDEAN),
    "theta": _ARCHIMEDEAN,
    "within": ("gfgm", *ELLIPTICAL),
    "between": ("gfgm", *ELLIPTICAL),
} | dict.fromkeys(["law", "pmf", "count_pmf", "nu", "atoms", "weights", "edges"], ("gfgm",))


def _family(name: str) -> str:
    if family := _FAMILIES.find(name):
        return family
    raise InputError(f"unknown copula {name!r:.60}; {suggest(name, _FAMILIES.names)}")


def _coefficient(value: float) -> float:
    if abs(value) > 1:
        raise InputError(f'must lie between -1 and 1, such as 0.25 or "25%"; got {value:g}')
    return value


def _correlation(given: object) -> float | Literal["basel"]:
    if isinstance(given, str) and name_key(given) == BASEL:
        return BASEL
    try:
        number = inputs.number(to_number(given), "correlation")
    except InputError:
        raise InputError(f'give one number or "{BASEL}", or a matrix by [[correlation]]; got {given!r:.60}') from None
    return _coefficient(float(number))


Family: TypeAlias = Annotated[str, AfterValidator(_family)]
Coefficient: TypeAlias = Annotated[Number, AfterValidator(_coefficient)]


class CopulaKeys(Section):
    synonyms: ClassVar = {"df": ("degrees_of_freedom", "dof"), "kendall": ("tau",), "correlation": ("rho",)}

    copula: Family = "gfgm"
    survival: bool = False
    df: Number | None = None
    correlation: Annotated[float | Literal["basel"], PlainValidator(_correlation)] | None = None
    kendall: Coefficient | None = None
    theta: Number | None = None
    within: Within | None = None
    between: Number | None = None


def check_family_keys(families: list[str], stated: Iterable[str]) -> None:
    """Refuse a stated key that none of these families takes, and a Student copula without ``df``."""
    stated = list(stated)
    for key in stated:
        takers = _FAMILIES_OF_KEY.get(key, families)
        if not set(takers) & set(families):
            hint = "; a Student copula's degrees of freedom are df" if key == "nu" else ""
            raise InputError(f"{key} goes with copula = {_quoted(takers)}, not {_quoted(families)}{hint}")
    if "student" in families and "df" not in stated:
        raise InputError('copula = "student" needs its degrees of freedom, such as df = 4')


def _quoted(families: Iterable[str]) -> str:
    return " or ".join(f'"{family}"' for family in families)


def takes(family: str, key: str) -> bool:
    return family in _FAMILIES_OF_KEY.get(key, [family])
