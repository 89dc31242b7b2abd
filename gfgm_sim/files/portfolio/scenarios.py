"""``[[scenario]]``: a few changed keys, which make another book. What they leave alone is not read again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from gfgm_sim.analysis.stated_correlations import MAX_ENTROPY
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.copula_keys import ELLIPTICAL, takes
from gfgm_sim.files.portfolio.dependence import Dependence
from gfgm_sim.files.portfolio.margin_keys import with_keys
from gfgm_sim.files.portfolio.margins import with_terms
from gfgm_sim.files.portfolio.risks import Book, Risk, RiskSpec
from gfgm_sim.files.settings import Listed, Section, Whole, stated_keys
from gfgm_sim.support.labels import listed
from gfgm_sim.support.names import Names, name_key

_LAST_TERMS = {"multiplier", "shift"}
"""They act on the finished margin."""
_STRENGTHS = (
    {"law", "edges", "within", "between"},
    {"pmf"},
    {"count_pmf"},
    {"nu"},
    {"atoms", "weights"},
    {"correlation"},
    {"kendall"},
    {"theta"},
)
"""The ways to say how strong the dependence is. One that a scenario uses puts the others aside."""


class ScenarioSpec(Section):
    synonyms: ClassVar = {"risk": ("risks",)}

    name: str | Whole | None = None
    risk: dict[str, RiskSpec] = Field(default_factory=dict)
    without: Annotated[list[str | Whole], Listed] = Field(default_factory=list)
    dependence: Dependence = Dependence()

    def in_words(self) -> str:
        parts = [f"{name} has {_keys_in_words(keys)}" for name, keys in self.risk.items()]
        if self.without:
            parts.append(f"without {', '.join(map(str, self.without))}")
        if self.dependence.model_fields_set:
            parts.append(f"the dependence has {_keys_in_words(self.dependence)}")
        return "; ".join(parts)


class LeftOut(NamedTuple):
    treaties: set[str]
    risks: set[str]


def check_changes(spec: ScenarioSpec) -> None:
    if not (spec.risk or spec.without or spec.dependence.model_fields_set):
        raise InputError("changes nothing; give risk, without or dependence, such as risk = {Motor = {multiplier = 2}}")


def with_changed_risks(book: Book, spec: ScenarioSpec, read: Callable[[RiskSpec], Book]) -> Book:
    """``read`` gives the risks of one entry."""
    risks = book.risks
    for name, changes in spec.risk.items():
        named = _named(name, risks)
        if not named:
            raise InputError(f"there is no risk named {name!r:.60}; {suggest(name, book.names)}")
        with located(f"risk {name!r:.60}"):
            in_place = _changed(named, changes, risks, read)
        risks = [new for risk in risks for new in in_place.get(risk.name, [risk])]
    return book if risks is book.risks else Book.of(risks)


def left_out(spec: ScenarioSpec, book: Book, treaties: list[str]) -> LeftOut:
    found = LeftOut(set(), set())
    for name in map(str, spec.without):
        treaty, risks = Names(treaties).find(name), _named(name, book.risks)
        if treaty and risks:
            raise InputError(f"without: {name!r:.60} is both a treaty and a risk; rename one")
        if not treaty and not risks:
            hint = suggest(name, [*treaties, *book.names])
            raise InputError(f"without: there is no treaty or risk named {name!r:.60}; {hint}")
        found.treaties.update([treaty] if treaty else [])
        found.risks.update(risk.name for risk in risks)
    if len(found.risks) == len(book.names):
        raise InputError("without: leaves no risk")
    return found


def changed_dependence(own: Dependence, changes: Dependence) -> Dependence:
    """The keys that the changes replace go, and so do those that have no meaning beside them."""
    new = stated_keys(changes)
    family = new.get("copula", "gfgm" if "law" in new else own.copula)
    kept = {key: value for key, value in stated_keys(own).items() if takes(family, key)}
    strengths = [keys for keys in _STRENGTHS if keys & set(new)]
    outdated = {key for keys in _STRENGTHS if strengths and keys not in strengths for key in keys}
    if family != own.copula and not {family, own.copula} <= set(ELLIPTICAL):
        outdated |= {"survival", "within", "between", "theta"}  # In another family they mean something else.
    if "law" in new:
        outdated |= {"edges", "within", "between"} - set(stated_keys(own.ready_for(new["law"])))
        if own.self_contained_law():
            kept["p"] = own.without_law().p
    kept = {key: value for key, value in kept.items() if key not in outdated}
    return Dependence().model_copy(update=kept | {"copula": family} | new)


def keeps_correlations(changes: Dependence) -> bool:
    """Whether ``[[correlation]]`` still says how strong the dependence is."""
    is_from_them = name_key(changes.law or "") == name_key(MAX_ENTROPY)
    return is_from_them or not any(keys & changes.model_fields_set for keys in _STRENGTHS)


def _named(name: str, risks: list[Risk]) -> list[Risk]:
    """One risk, or all that the entry of this name makes."""
    if found := Names([risk.name for risk in risks]).find(name):
        return [risk for risk in risks if risk.name == found]
    return [risk for risk in risks if risk.spec and name_key(str(risk.spec.name or "")) == name_key(name) != ""]


def _changed(
    named: list[Risk], changes: RiskSpec, risks: list[Risk], read: Callable[[RiskSpec], Book]
) -> dict[str, list[Risk]]:
    """By the name of each of these risks, those that take its place."""
    keys, entry = changes.model_fields_set, named[0].spec
    assert entry is not None
    if not keys:
        raise InputError("has no keys; give such as multiplier = 1.1")
    if "name" in keys:
        raise InputError("a scenario cannot rename a risk")
    spec = with_keys(entry, changes)
    if keys <= _LAST_TERMS and not entry.model_fields_set & _LAST_TERMS:
        return {
            risk.name: [replace(risk, margin=with_terms(risk.margin, changes), observed=None, spec=spec)]
            for risk in named
        }
    siblings, made = [risk.name for risk in risks if risk.spec is entry], read(spec).risks
    by_name = {risk.name: risk for risk in made}
    if len(made) == len(siblings):
        by_name = dict(zip(siblings, made, strict=True))
    elif len(named) == len(siblings):
        return {name: [] for name in siblings} | {siblings[0]: made}
    if lacking := [risk.name for risk in named if risk.name not in by_name]:
        raise InputError(f"these keys change all of {listed(siblings)}, and leave no {lacking[0]!r}")
    return {risk.name: [_in_place_of(risk, by_name[risk.name])] for risk in named}


def _in_place_of(old: Risk, new: Risk) -> Risk:
    """A row of a schedule keeps what it has from the schedule's entry."""
    loading = old.loading if new.loading is None else new.loading
    return replace(new, name=old.name, p=new.p or old.p, sector=new.sector or old.sector, loading=loading)


def _keys_in_words(section: Section) -> str:
    return ", ".join(f"{key} = {_value_in_words(value)}" for key, value in stated_keys(section).items())


def _value_in_words(value: object) -> str:
    if isinstance(value, Section):
        return f"{{{_keys_in_words(value)}}}"
    if isinstance(value, list):
        return _value_in_words(value[0]) if len(value) == 1 else f"[{', '.join(map(_value_in_words, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
