"""A loss that is stated as an amount or by its return period."""

import re
from typing import Annotated

from pydantic import PlainValidator

from gfgm_sim.analysis.questions import USUAL_RETURN_PERIODS, ReturnPeriod, Threshold
from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import to_number
from gfgm_sim.support import inputs

_LONGEST_PERIOD = 1e12
"""The level of a longer one is lost in the round-off of 1."""
_MOST_PERIODS = 100
_PERIOD = re.compile(
    r"(?P<one_in>1[\s_-]*(?:in|:)[\s_-]*)?(?P<years>\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)[\s-]*(?P<unit>years?|yrs?|y)?",
    re.IGNORECASE,
)


def return_period(given: object) -> ReturnPeriod:
    """From ``200``, ``"1-in-200"`` or ``"200 years"``."""
    found = _PERIOD.fullmatch(given.strip()) if isinstance(given, str) else None
    years = inputs.number(found["years"].replace(",", "") if found else to_number(given), "a return period")
    if not 1 < years <= _LONGEST_PERIOD:
        raise InputError(f"a return period is in years, above 1 and up to {_LONGEST_PERIOD:g}; got {given!r:.60}")
    return ReturnPeriod(years)


def threshold(given: object) -> Threshold:
    """A bare number is an amount."""
    found = _PERIOD.fullmatch(given.strip()) if isinstance(given, str) else None
    if found and (found["one_in"] or found["unit"]):
        return return_period(given)
    if isinstance(given, str) and "%" in given:
        raise InputError(f'give an amount, or a return period such as "1-in-200"; got {given!r:.60}')
    return inputs.number(to_number(given), "the amount")


def _return_periods(given: object) -> tuple[ReturnPeriod, ...]:
    if isinstance(given, bool):
        return USUAL_RETURN_PERIODS if given else ()
    listed = given if isinstance(given, list) else [given]
    if len(listed) > _MOST_PERIODS:
        raise InputError(f"give at most {_MOST_PERIODS}; got {len(listed):,}")
    return tuple(sorted(set(map(return_period, listed))))


AmountOrPeriod = Annotated[Threshold, PlainValidator(threshold)]
Period = Annotated[ReturnPeriod, PlainValidator(return_period)]
Periods = Annotated[tuple[ReturnPeriod, ...], PlainValidator(_return_periods)]
