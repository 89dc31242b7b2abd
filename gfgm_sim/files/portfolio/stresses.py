"""``[[stress]]``: the years in which one risk, or each of several, exceeds a loss."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, ClassVar

from pydantic import Field

from gfgm_sim.analysis.questions import Condition, StatedStress, Threshold
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.entries import read_entries
from gfgm_sim.files.portfolio.thresholds import return_period, threshold
from gfgm_sim.files.settings import Listed, Section, Whole
from gfgm_sim.support.names import Names, name_key

_READERS: dict[str, Callable[[object], Threshold]] = {"above": threshold, "return_period": return_period}


class ConditionSpec(Section):
    """``above`` and ``return_period`` are one value for all of ``risk``, a list beside it, or a table by name."""

    synonyms: ClassVar = {
        "risk": ("risks", "line"),
        "above": ("value", "exceeds", "over", "threshold", "loss"),
        "return_period": ("return_periods", "period", "years", "rp", "one_in"),
        "conditions": ("condition", "given", "when"),
    }

    risk: Annotated[list[str | Whole], Listed] = Field(default_factory=list)
    above: object = None
    return_period: object = None


class StressSpec(ConditionSpec):
    name: str | Whole | None = None
    conditions: Annotated[list[ConditionSpec], Listed] = Field(default_factory=list)


def read_stresses(specs: list[StressSpec], names: list[str]) -> list[StatedStress]:
    return read_entries("stress", specs, partial(_stress, names=Names(names))) if specs else []


def _stress(spec: StressSpec, name: str, names: Names) -> StatedStress:
    stated = [condition for part in (spec, *spec.conditions) for condition in _conditions(part)]
    if not stated:
        raise InputError('has no condition; give such as risk = "Storm" with above = 40 or return_period = 200')
    return StatedStress(name, tuple(Condition(_known_risk(risk, names), above) for risk, above in stated))


def _conditions(spec: ConditionSpec) -> list[Condition]:
    risks = list(map(str, spec.risk))
    given = {key: getattr(spec, key) for key in _READERS if key in spec.model_fields_set}
    if risks and len(given) != 1:
        raise InputError(f"give {'only one of' if given else 'the loss, by'} above or return_period")
    conditions = []
    for key, values in given.items():
        with located(key):
            conditions += [Condition(risk, _READERS[key](value)) for risk, value in _by_risk(values, risks)]
    return conditions


def _by_risk(values: object, risks: list[str]) -> list[tuple[str, object]]:
    if isinstance(values, dict):
        if risks and set(risks) != set(values):
            raise InputError("names other risks than the key risk does; remove that key")
        return list(values.items())
    if not risks:
        raise InputError('needs the risk that it applies to, such as risk = "Storm"')
    if not isinstance(values, list):
        return [(risk, values) for risk in risks]
    if len(values) != len(risks):
        raise InputError(f"give one value, or one for each risk; got {len(values)} for {len(risks)}")
    return list(zip(risks, values, strict=True))


def _known_risk(given: str, names: Names) -> str:
    if name := names.find(given):
        return name
    if name_key(given) == "total":
        raise InputError("a stress is a condition on risks, not on their total; ES gives the total's bad years")
    raise InputError(f"there is no risk named {given!r:.60}; {suggest(given, names.names)}")
