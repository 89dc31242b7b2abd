"""The portfolio file: margins, dependence, measures and the size of the simulation."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from gfgm_sim import bernoulli
from gfgm_sim.analysis.problem import USUAL_MEASURES, USUAL_TIME_LIMIT, Problem, SimulationPlan
from gfgm_sim.analysis.stated_correlations import MAX_ENTROPY, max_entropy_law
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.matrix_file import read_matrix_file
from gfgm_sim.files.risk_specs import Risk, RiskReader, RiskSpec
from gfgm_sim.files.settings import Listed, Number, Section, Whole, read_settings
from gfgm_sim.files.sheets import remembering_last_table
from gfgm_sim.files.tables import Dialect
from gfgm_sim.margins.named import named_margins
from gfgm_sim.model.measures import as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import given_labels, probabilities_for


def _min_convex(p: Array) -> Law:
    if np.ptp(p) > 0:
        raise InputError('law = "min-convex" needs one p for all risks; leave the law out to get the bounds')
    return bernoulli.min_convex(len(p), p[0])


NAMED_LAWS: dict[str, Callable[[Array], Law]] = {
    "comonotone": bernoulli.comonotone,
    "independent": bernoulli.independent,
    "min-convex": _min_convex,
}
_MATRIX_KEYS = {"file", "coefficient", "decimal", "encoding", "sheet"}
_ANY_CASE = BeforeValidator(lambda word: word.strip().casefold() if isinstance(word, str) else word)


class Dependence(Section):
    p: Annotated[list[Number], Listed] | None = None
    survival: bool = False
    law: str | None = None
    pmf: list[Number] | None = None
    count_pmf: list[Number] | None = None
    nu: Annotated[list[Number], Listed] | None = None
    atoms: list[str] | None = None
    weights: list[Number] | None = None


class SimulationSettings(Section):
    draws: Whole | None = None
    seed: Whole | None = None
    method: str = "plain"


class BoundsSettings(Section):
    time_limit: Number = Field(default=USUAL_TIME_LIMIT, ge=0)


class Correlation(Section):
    """Of one pair of risks or, without ``risks``, of every pair: a value, or ``[low, high]``. Or a matrix in a file."""

    risks: list[str] | None = Field(default=None, min_length=2, max_length=2)
    spearman: Annotated[list[Number], Listed] | None = None
    pearson: Annotated[list[Number], Listed] | None = None

    file: str | None = None
    coefficient: Annotated[Literal["spearman", "pearson"], _ANY_CASE] | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class PortfolioFile(Section):
    measures: Annotated[list[str], Listed] = Field(default=list(USUAL_MEASURES))
    rtol: Annotated[Number, AfterValidator(inputs.tolerance)] | None = None
    dependence: Dependence = Dependence()
    simulation: SimulationSettings = SimulationSettings()
    bounds: BoundsSettings = BoundsSettings()
    correlation: Annotated[list[Correlation], Listed] = Field(default_factory=list)
    risk: Annotated[list[RiskSpec], Listed] = Field(default_factory=list)


def load_portfolio(path: str | os.PathLike[str]) -> Portfolio:
    """Read a portfolio from a TOML file that states a law."""
    path = Path(path)
    content = read_settings(path, PortfolioFile)
    with located(path.name):
        problem = build(content, path.parent)
        if problem.law is None:
            raise InputError('gives no law; under [dependence], add one such as law = "comonotone"')
    return problem.portfolio(problem.law)


def build(content: PortfolioFile, folder: Path, own_p: bool = True) -> Problem:
    """Without ``own_p``, the ``p`` of ``[dependence]`` holds even for risks that state their own."""
    with located("measures"):
        measures = as_measures(content.measures)
    if not content.risk:
        raise InputError("has no risks; add a [[risk]] table for each")
    reader = RiskReader(folder, content.risk)
    with remembering_last_table():
        risks = reader.risks()
    names = [name for risk in risks for name in _names(risk)]
    for name in (name for name, times in Counter(names).items() if times > 1):
        raise InputError(f"two risks are named {name!r}; rename one")
    each = [risk for risk in risks for _ in range(risk.count)]
    margins = named_margins({name: risk.margin for name, risk in zip(names, each, strict=True)})
    stated = _Correlations(content.correlation, names, folder)
    spec, correlations = content.dependence, stated.known
    nearest = False
    with located("dependence"):
        p, law = _dependence(spec, names, [risk.p if own_p else None for risk in each])
        if spec.law is not None and _spelling(spec.law) == MAX_ENTROPY:
            law, correlations, nearest = max_entropy_law(margins, p, spec.survival, correlations)
        elif spec.law is not None:
            law = named_law(spec.law, p, also=[MAX_ENTROPY])
    law = law.labelled(given_labels(names)) if law else None
    return Problem(
        margins=margins,
        p=p,
        survival=spec.survival,
        law=law,
        measures=measures,
        simulation=SimulationPlan(**content.simulation.model_dump()),
        time_limit=content.bounds.time_limit,
        correlations=correlations,
        observed=_joint(risks),
        files=list(dict.fromkeys([*reader.files, *stated.files])),
        nearest=nearest,
        rtol=content.rtol,
        notes=reader.notes + stated.notes,
        sectors=[risk.sector for risk in each],
    )


def named_law(name: str, p: Array, also: Iterable[str] = ()) -> Law:
    builder = NAMED_LAWS.get(_spelling(name))
    if builder is None:
        raise InputError(f"unknown law {name!r:.60}; {suggest(name, [*NAMED_LAWS, *also])}")
    return builder(p)


def _spelling(name: str) -> str:
    return "-".join(name.casefold().replace("_", " ").split())


def _dependence(spec: Dependence, names: list[str], own: list[float | None]) -> tuple[Array, Law | None]:
    forms = [form for form in ("law", "pmf", "count_pmf", "nu", "atoms") if getattr(spec, form) is not None]
    if len(forms) > 1:
        raise InputError(f"give one of law, pmf, count_pmf, nu and atoms; got {' and '.join(forms)}")
    if (spec.atoms is None) != (spec.weights is None):
        raise InputError("atoms and weights go together")
    p = np.full(len(names), np.nan)
    if spec.p is not None:
        p = probabilities_for(spec.p[0] if len(spec.p) == 1 else spec.p, names)
    p = np.array([shared if mine is None else mine for mine, shared in zip(own, p, strict=True)])
    law = self_contained_law(spec)
    if law is None:
        for j in np.flatnonzero(np.isnan(p)):
            raise InputError(f'{names[j]!r} has no p; set one for all risks, such as p = "1/2" (or --p 1/2)')
        if spec.nu is not None:
            if len(spec.nu) != 2 ** len(p) - len(p) - 1:
                raise InputError(f"nu needs 2^d - d - 1 entries for d = {len(p)} risks; got {len(spec.nu)}")
            return p, bernoulli.from_nu(p, spec.nu)
        return p, None
    if law.d != len(names):
        raise InputError(f"{forms[0]} describes {law.d} risks, but the file has {len(names)}")
    for j in np.flatnonzero(np.abs(law.p - p) > 1e-6):
        raise InputError(f"{forms[0]} gives {names[j]!r} p = {law.p[j]:.6g}, not {p[j]:.6g}; leave p out")
    return law.p, law


def self_contained_law(spec: Dependence) -> Law | None:
    if spec.pmf is not None:
        return bernoulli.from_pmf(spec.pmf)
    if spec.count_pmf is not None:
        return bernoulli.exchangeable(spec.count_pmf)
    if spec.atoms is not None:
        return bernoulli.from_atoms([[ord(digit) - ord("0") for digit in atom] for atom in spec.atoms], spec.weights)
    return None


class _Correlations:
    """What the ``[[correlation]]`` entries state, with file names relative to ``folder``."""

    def __init__(self, entries: list[Correlation], names: list[str], folder: Path) -> None:
        self.known: dict[str, dict[Any, Any]] = {"spearman": {}, "pearson": {}}
        self.files: list[Path] = []
        self.notes: list[str] = []
        for k, entry in enumerate(entries):
            with located(f"correlation {k + 1}"):
                if entry.file is None:
                    self._add_values(entry)
                else:
                    self._add_matrix(entry, names, folder / entry.file.replace("\\", "/"))

    def _add_values(self, entry: Correlation) -> None:
        if misplaced := sorted(entry.model_fields_set & _MATRIX_KEYS):
            raise InputError(f"{misplaced[0]} has no meaning here; it goes with file")
        given = {kind: ends for kind in self.known if (ends := getattr(entry, kind)) is not None}
        if not given:
            raise InputError("give spearman or pearson, as a value or as [low, high]; or a matrix, with file")
        for kind, ends in given.items():
            self._add(kind, tuple(entry.risks) if entry.risks else "all", ends[0] if len(ends) == 1 else ends)

    def _add_matrix(self, entry: Correlation, names: list[str], path: Path) -> None:
        if misplaced := sorted(entry.model_fields_set - _MATRIX_KEYS):
            raise InputError(f"{misplaced[0]} has no meaning beside file; give it a [[correlation]] of its own")
        if entry.coefficient is None:
            raise InputError('say what the matrix holds, with coefficient = "spearman" or "pearson"')
        matrix = read_matrix_file(path, names, Dialect(entry.decimal, entry.encoding, entry.sheet))
        for pair, value in matrix.correlations.items():
            self._add(entry.coefficient, pair, value)
        self.files.append(path.resolve())
        self.notes.append(f"{matrix.note}, taken as {entry.coefficient.title()}'s")

    def _add(self, kind: str, pair: tuple[str, ...] | str, wanted: float | list[float]) -> None:
        if pair in self.known[kind]:
            raise InputError(f"{kind} is given twice for {pair!r}")
        self.known[kind][pair] = wanted


def _names(risk: Risk) -> list[str]:
    return [risk.name] if risk.count == 1 else [f"{risk.name} {k + 1}" for k in range(risk.count)]


def _joint(risks: list[Risk]) -> Array | None:
    series: list[tuple[Any, Array]] = [risk.observed for risk in risks if risk.observed is not None]
    if len(series) < max(len(risks), 2) or len({(rows, len(losses)) for rows, losses in series}) > 1:
        return None
    return np.column_stack([losses for _, losses in series])
