"""``[simulation]`` and ``[bounds]``: how much work a run may do."""

from pydantic import Field, model_validator

from gfgm_sim.analysis.problem import USUAL_TIME_LIMIT
from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Number, Section, Whole


class SimulationSettings(Section):
    draws: Whole | None = None
    seed: Whole | None = None
    method: str = "plain"


class BoundsSettings(Section):
    compute: bool = True
    time_limit: Number = Field(default=USUAL_TIME_LIMIT, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _from_a_switch(cls, given: object) -> object:
        """``bounds = false`` stands for the table with ``compute = false``."""
        if not isinstance(given, bool | dict | cls):
            raise InputError(f"should be true, false or a table; got {given!r:.60}")
        return {"compute": given} if isinstance(given, bool) else given
