"""``[[cover]]``: a layer on the total."""

import math
from typing import Annotated, ClassVar

from pydantic import PlainValidator

from gfgm_sim.analysis.questions import StatedCover, Threshold
from gfgm_sim.errors import InputError
from gfgm_sim.files.portfolio.entries import read_entries
from gfgm_sim.files.portfolio.thresholds import AmountOrPeriod, Period
from gfgm_sim.files.settings import Number, Section, Whole, to_number
from gfgm_sim.support import inputs
from gfgm_sim.support.names import folded


def _width(given: object) -> float:
    if folded(str(given)) in ("inf", "infinity", "unlimited", "none"):
        return math.inf
    return inputs.positive(to_number(given), "the layer's width")


Width = Annotated[float, PlainValidator(_width)]


class CoverSpec(Section):
    synonyms: ClassVar = {
        "attachment": ("attachment_point", "attach", "retention", "deductible", "excess", "priority"),
        "attachment_return_period": ("return_period",),
        "limit": ("width", "size"),
        "exhaustion": ("exhaustion_point", "detachment"),
        "share": ("placed", "participation"),
    }

    name: str | Whole | None = None
    attachment: AmountOrPeriod | None = None
    attachment_return_period: Period | None = None
    limit: Width = math.inf
    exhaustion: AmountOrPeriod | None = None
    exhaustion_return_period: Period | None = None
    share: Number = 1.0


def read_covers(specs: list[CoverSpec]) -> list[StatedCover]:
    return read_entries("cover", specs, _cover)


def _cover(spec: CoverSpec, name: str) -> StatedCover:
    if spec.model_fields_set <= {"name"}:
        raise InputError("has no terms; give attachment and limit, such as attachment = 100 and limit = 50")
    attachment = _one_of(spec, "attachment", "attachment_return_period") or 0.0
    exhaustion = _one_of(spec, "exhaustion", "exhaustion_return_period")
    if isinstance(attachment, float) and attachment < 0:
        raise InputError(f"attachment must not be negative; got {attachment:g}")
    if exhaustion is not None and "limit" in spec.model_fields_set:
        raise InputError("give either limit, which is the layer's width, or exhaustion, which is its top")
    if not 0 < spec.share <= 1:
        raise InputError(f'share must be above 0 and at most 1, such as 0.5 or "50%"; got {spec.share:g}')
    return StatedCover(name, attachment, spec.limit, exhaustion, spec.share)


def _one_of(spec: CoverSpec, first: str, second: str) -> Threshold | None:
    if {first, second} <= spec.model_fields_set:
        raise InputError(f"give either {first} or {second}")
    return getattr(spec, first if first in spec.model_fields_set else second)
