"""Measures from the words that users type."""

import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.model.measures.base import Measure
from gfgm_sim.model.measures.distortions import DualPower, ProportionalHazard, RVaR, Wang
from gfgm_sim.model.measures.moments import Entropic, Mean, Std
from gfgm_sim.model.measures.quantiles import ES, SCR, VaR
from gfgm_sim.support import inputs
from gfgm_sim.support.names import Names

MeasureLike: TypeAlias = Measure | str
MeasuresLike: TypeAlias = MeasureLike | Iterable[MeasureLike]


class _Word(NamedTuple):
    make: Callable[..., Measure]
    example: tuple[str, ...] = ()
    """As many parameters as it takes."""
    has_default: bool = False


_WORDS = {
    "VaR": _Word(VaR, ("0.99",)),
    "ES": _Word(ES, ("0.99",)),
    "SCR": _Word(SCR, ("0.995",), has_default=True),
    "RVaR": _Word(RVaR, ("0.9", "0.99")),
    "PH": _Word(ProportionalHazard, ("0.5",)),
    "Wang": _Word(Wang, ("0.5",)),
    "dual": _Word(DualPower, ("2",)),
    "entropic": _Word(Entropic, ("0.001",)),
    "std": _Word(Std),
    "mean": _Word(Mean),
}
_SYNONYMS = {
    "VaR": ["value at risk"],
    "ES": ["CVaR", "TVaR", "AVaR", "expected shortfall", "tail VaR"],
    "PH": ["proportional hazard", "proportional hazards"],
    "dual": ["dual power"],
    "std": ["sd", "stdev", "std dev", "standard deviation"],
    "mean": ["AAL", "expected loss"],
}
_MEASURE_NAMES = Names(_WORDS, _SYNONYMS)
_RETURN_PERIOD = r"1[\s_-]*in[\s_-]*(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)(?:[\s-]*(?:years?|yrs?|y)\b)?"
_PARAMETER = re.compile(rf"{_RETURN_PERIOD}|[^\s,;%]+(?:\s*/\s*\d+)?\s*%?", re.IGNORECASE)
_BRACKETS = " \t()_:@"


def as_measure(measure: MeasureLike) -> Measure:
    """A measure, or its label.

    >>> as_measure("es 99.5%"), as_measure("1-in-200")
    (ES(level=0.995), VaR(level=0.995))
    """
    if isinstance(measure, Measure):
        return measure
    if not isinstance(measure, str):
        raise InputError(f"a measure is such as gs.ES(0.99) or 'ES 0.99'; got {measure!r:.60}")
    name, rest = _name_and_rest(measure.strip())
    known = _MEASURE_NAMES.find(name)
    if known is None:
        raise InputError(f"unknown measure {measure!r:.60}; {suggest(name, _WORDS)}")
    word = _WORDS[known]
    parameters = [found[0].strip() for found in _PARAMETER.finditer(re.sub(r"\s*/\s*", "/", rest.strip(_BRACKETS)))]
    if len(parameters) != len(word.example) and not (word.has_default and not parameters):
        example = " ".join([name, *word.example])
        raise InputError(f"cannot read the measure {measure!r:.60}; write it like {example!r}")
    return word.make(*(_parameter(text, name) for text in parameters))


def as_measures(measures: MeasuresLike) -> list[Measure]:
    """One or several measures, each once."""
    listed = measures if isinstance(measures, Iterable) and not isinstance(measures, str) else [measures]
    result = list(dict.fromkeys(map(as_measure, listed)))
    if not result:
        raise InputError("measures is empty; name at least one, such as 'ES 0.99'")
    labels = list(map(str, result))
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"two different measures are named {repeated[0]!r:.60}; rename one")
    return result


def _name_and_rest(label: str) -> tuple[str, str]:
    """A return period may also come first, and alone it stands for VaR."""
    if period := re.match(_RETURN_PERIOD, label, re.IGNORECASE):
        return label[period.end() :].strip(_BRACKETS) or "VaR", period[0]
    name = re.match(r"(?:[A-Za-z]+(?:[ -][A-Za-z]+)*)?", label)
    assert name is not None
    return name[0], label[name.end() :]


def _parameter(text: str, name: str) -> float | str:
    if period := re.fullmatch(_RETURN_PERIOD, text, re.IGNORECASE):
        years = Fraction(period[1].replace(",", ""))
        if years <= 1:
            raise InputError(f"a return period must be longer than one year; got {text!r:.60}")
        return float(1 - 1 / years)
    if text.endswith("%"):
        return round(inputs.number(text[:-1], f"the level of {name}") / 100, 15)
    return text
