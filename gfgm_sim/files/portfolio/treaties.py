"""``[[treaty]]``: reinsurance of single risks."""

from typing import Annotated, ClassVar

from pydantic import Field

from gfgm_sim.files.portfolio.covers import Width
from gfgm_sim.files.settings import Listed, Number, Section, Whole


class TreatySpec(Section):
    """Each term is one value for all layers, or a list with one for each. One that is not given is ``Treaty``'s."""

    synonyms: ClassVar = {
        "risk": ("risks", "line", "lines"),
        "attachment": ("attachment_point", "attach", "deductible", "excess", "priority"),
        "limit": ("width", "size"),
        "share": ("placed", "participation", "cession"),
        "aggregate_attachment": ("aggregate_deductible", "annual_aggregate_deductible", "aad"),
        "reinstatements": ("reinstatement",),
    }

    name: str | Whole | None = None
    risk: Annotated[list[str | Whole], Listed] = Field(default_factory=list)
    per: str = "year"
    attachment: Annotated[list[Number], Listed] | None = None
    limit: Annotated[list[Width], Listed] | None = None
    share: Annotated[list[Number], Listed] | None = None
    aggregate_attachment: Annotated[list[Number], Listed] | None = None
    reinstatements: Annotated[list[Whole], Listed] | None = None
    reinstatement_rate: Annotated[list[Number], Listed] | None = None
    premium: Annotated[list[Number], Listed] | None = None
