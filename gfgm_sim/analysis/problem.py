"""What is to be analysed: the risks, what is known of their dependence, and the settings of the run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from gfgm_sim.analysis.questions import ReturnPeriod, StatedCover, StatedStress
from gfgm_sim.analysis.reinsurance import Reinsurance
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.named import Margins
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.support.formats import orientation

USUAL_MEASURES = ("VaR 0.99", "ES 0.99")
USUAL_TIME_LIMIT = 60.0

Pair: TypeAlias = tuple[str, ...] | tuple[int, int] | str
"""Two risks, by name or by position, or ``"all"``."""
Correlations: TypeAlias = dict[str, dict[Pair, float | list[float]]]
"""Under ``"spearman"`` and ``"pearson"``, each pair's value or ``[low, high]``, as ``risk_bounds`` takes them."""


@dataclass(frozen=True)
class SimulationPlan:
    """The draws of the cross-check. What is None is chosen when the analysis starts."""

    draws: int | None = None
    seed: Seed = None
    method: str = "plain"


class Scenario(NamedTuple):
    name: str
    book: Portfolio
    words: str
    """What it changes."""


@dataclass(frozen=True)
class Problem:
    """A class of copulas for given margins, perhaps one chosen copula, and the measures to compute."""

    margins: Margins
    p: FloatArray | None
    """That of the GFGM class. It may be None only beside a ``copula``, and no range is then sought."""
    survival: bool
    """Whether the GFGM class is of the survival form."""
    law: Law | None
    measures: list[Measure]
    simulation: SimulationPlan = SimulationPlan()
    time_limit: float = USUAL_TIME_LIMIT
    """The seconds that the search for bounds may take, over all measures."""
    rtol: float | None = None
    """The relative error that is asked of exact values, if the user states one."""
    correlations: Correlations = field(default_factory=dict)
    """Those that the bounds ask of a law."""
    stated_correlations: Correlations = field(default_factory=dict)
    """As the user gave them, whether or not a law of the class has them."""
    nearest: bool = False
    """Whether no law has the stated correlations, so that ``law`` and ``correlations`` have the nearest instead."""
    observed: FloatArray | None = None
    """The joint losses, with a column for each risk, where all margins come from the rows of one table."""
    sectors: list[str | None] = field(default_factory=list)
    """Each risk's sector, if it has one."""
    files: list[Path] = field(default_factory=list)
    """The tables that were read."""
    notes: list[str] = field(default_factory=list)
    """How each table, and a law with a structure, was understood, in a line."""
    reinsurance: Reinsurance | None = None
    """The treaties, if there are any. ``margins`` are net of them."""
    covers: list[StatedCover] = field(default_factory=list)
    stresses: list[StatedStress] = field(default_factory=list)
    scenarios: list[Scenario] = field(default_factory=list)
    return_periods: tuple[ReturnPeriod, ...] | None = None
    """Those that are asked for. With None the usual ones are computed, but neither printed nor simulated."""
    compare: bool = False
    """Whether to set the chosen law beside other copulas for the same margins."""
    copula: DrawsOnlyCopula | None = None
    """The chosen copula, if it is not GFGM, with its risks in the order of the margins. ``law`` is then None."""
    bounds: bool = True
    """Whether to seek the range: over the class, under any copula, and at other ``p``."""
    title: str = ""
    unit: str = ""
    """That of all amounts, such as ``EUR m``. It is only shown."""

    @property
    def d(self) -> int:
        return len(self.margins)

    @property
    def has_correlations(self) -> bool:
        return any(self.correlations.values())

    @property
    def chosen_in_words(self) -> str:
        return f"the {self.copula.name} copula" if self.copula else "the chosen law"

    def chosen_portfolio(self) -> Portfolio | None:
        """Under the copula that the user chose, if any."""
        if self.copula is not None:
            return Portfolio(self.margins, self.copula)
        return self.portfolio(self.law) if self.law else None

    def portfolio(self, law: Law) -> Portfolio:
        return Portfolio(self.margins, GFGM(law, self.survival))

    def in_words(self) -> str:
        risks = "1 risk" if self.d == 1 else f"{self.d:,} risks"
        chosen = f"{self.copula.name} copula" if self.copula else None
        if self.p is None:
            return f"{risks}, {chosen}"
        low, high = f"{self.p.min():.6g}", f"{self.p.max():.6g}"
        p = low if low == high else f"{low} to {high}"
        if chosen:
            return f"{risks}, {chosen}, beside the GFGM class of p = {p}, {orientation(self.survival)} form"
        law = f"{self.law.name} law" if self.law else "no law chosen"
        return f"{risks}, p = {p}, {orientation(self.survival)} form, {law}"
