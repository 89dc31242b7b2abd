"""``[simulation]`` and ``[bounds]``: how much work a run may do."""

from pydantic import Field

from gfgm_sim.analysis.problem import USUAL_TIME_LIMIT
from gfgm_sim.files.settings import Number, Section, Whole


class SimulationSettings(Section):
    draws: Whole | None = None
    seed: Whole | None = None
    method: str = "plain"


class BoundsSettings(Section):
    time_limit: Number = Field(default=USUAL_TIME_LIMIT, ge=0)
