"""The tables and sentences of an analysis, as text, for the terminal and the page alike."""

import re
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.bounds.risk_bounds import Bound
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.report.formats import figure, orientation, rounded, small
from gfgm_sim.support.inputs import Array

if TYPE_CHECKING:
    from gfgm_sim.fitting.fit import Fit

_CASES = {"best": "lower", "worst": "upper"}
_LARGEST = 20
"""The rows shown of a table that is too long to show whole."""


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def model(analysis: Analysis) -> str:
    problem = analysis.problem
    low, high = f"{problem.p.min():.6g}", f"{problem.p.max():.6g}"
    law = f"{problem.law._name} law" if problem.law else "no law chosen"
    risks = f"{len(problem.p):,} risk{'s' * (len(problem.p) > 1)}"
    return f"{risks}, p = {low if low == high else f'{low} to {high}'}, {orientation(problem.survival)} form, {law}"


def ranges(analysis: Analysis) -> TextTable:
    """The answer first: each measure under the chosen law, between its bounds and the envelope."""
    results, rows = analysis.results, []
    middle = {"exact": "chosen law"} if "exact" in results else {}
    last = {"observed": "observed"} if "observed" in results else {}
    for k, each in enumerate(analysis.bounds):
        inner = [figure(results["exact"].values[k], results["error"].values[k]) for _ in middle]
        outer = [figure(results["observed"].values[k]) for _ in last]
        chosen = results["exact"].values[k] if middle else None
        lower, upper = _end(each.lower, chosen), _end(each.upper, chosen)
        envelope = [figure(end, digits=5) for end in each.envelope]
        rows.append([each.measure, envelope[0], lower, *inner, upper, envelope[1], *outer])
    header = ["measure", "any copula", "best case", *middle.values(), "worst case", "any copula", *last.values()]
    sharp = all(end.sharp for each in analysis.bounds for end in (each.lower, each.upper))
    note = "" if sharp else "In a [b], some law gives a, and it is proven that none gets past b."
    which = "nearest attainable" if analysis.problem.nearest else "stated"
    known = f" and the {which} correlations" * any(analysis.problem.correlations.values())
    return TextTable(f"The range over all GFGM copulas with this p{known}", header, rows, note)


def _end(end: Bound, chosen: float | None) -> str:
    """An end that the chosen law attains is written as that law's value is."""
    if end.sharp:
        return figure(end.value, end.error)
    value = end.value if end.value == chosen else rounded(end.value, end.error)
    return f"{figure(value, end.error)} [{figure(end.limit)}]"


def cross_check(analysis: Analysis) -> TextTable:
    results, rows = analysis.results, []
    cases: dict[str, tuple[str, ...]]
    if "exact" in results:
        cases = {"": ("exact", "error", "simulated", "stderr", "z")}
    else:
        parts = ("", "_error", "_simulated", "_stderr", "_z")
        cases = {f", {case} case": tuple(side + part for part in parts) for case, side in _CASES.items()}
    for k, label in enumerate(results["measure"].values):
        for case, names in cases.items():
            exact, error, simulated, stderr, z = (results[name].values[k] for name in names)
            cells = figure(exact, error), small(error), figure(simulated, stderr), small(stderr), _score(z)
            rows.append([label + case, *cells])
    title = f"Exact values against {results.attrs['draws']:,} draws (seed {results.attrs['seed']})"
    return TextTable(title, ["measure", "exact", "error", "simulated", "std. error", "z"], rows)


def verdict(results: xr.Dataset) -> str:
    critical = results.attrs["critical_z"]
    if results["passed"]:
        return f"Passed: simulation and exact results agree (every |z| is within {critical:.2f})."
    return f"FAILED: simulation and exact results disagree (some |z| exceeds {critical:.2f})."


def grid_summary(results: xr.Dataset) -> list[str]:
    failed = results["failed"]
    axes = " x ".join(f"{size} {name}" for name, size in failed.sizes.items())
    size = f"{failed.size:,} cells ({axes}), seed {results.attrs['seed']}; {int(failed.sum()):,} failed."
    return [size, verdict(results)]


class _Contributions(NamedTuple):
    """A row for each measure that has Euler contributions, and a column for each risk."""

    labels: list[str]
    shares: Array
    errors: Array

    @classmethod
    def of(cls, results: xr.Dataset) -> "_Contributions":
        if "allocation" not in results:
            return cls([], *np.empty((2, 0, results.sizes["risk"])))
        known = results[["allocation", "allocation_error"]].dropna("measure", how="all")
        return cls(list(known["measure"].values), known["allocation"].values, known["allocation_error"].values)

    @property
    def headings(self) -> list[str]:
        return [f"share of {label}" for label in self.labels]

    def cells(self, chosen: Array) -> list[str]:
        """What the chosen risks contribute together."""
        shares, errors = self.shares[:, chosen].sum(axis=1), self.errors[:, chosen].sum(axis=1)
        return [figure(share, error, digits=5) for share, error in zip(shares, errors, strict=True)]


class _Ranking(NamedTuple):
    sizes: Array
    by: str

    @classmethod
    def of(cls, results: xr.Dataset) -> "_Ranking":
        """By the contributions to the last ES, or else to the last measure but the mean, or else by the means."""
        labels, shares, _ = _Contributions.of(results)
        if not labels:
            return cls(results["mean"].values, "mean")
        row = max(range(len(labels)), key=lambda k: (labels[k].startswith("ES"), labels[k] != "mean", k))
        return cls(shares[row], f"contribution to {labels[row]}")

    def shown(self, most: int) -> Array:
        """All in their own order if they fit, and otherwise the largest, from the top down."""
        if len(self.sizes) <= most:
            return np.arange(len(self.sizes))
        return np.argsort(-self.sizes, kind="stable")[:_LARGEST]


def risks(analysis: Analysis, most: int) -> TextTable:
    """Each risk's mean and sd, and its contributions. Of more than ``most`` risks, the largest."""
    results = analysis.results
    contributions, ranking = _Contributions.of(results), _Ranking.of(results)
    names, p, mean, sd = (results[name].values for name in ("risk", "p", "mean", "sd"))
    shown, note = ranking.shown(most), ""
    rows = [
        [names[j], f"{p[j]:.4g}", figure(mean[j], digits=5), figure(sd[j], digits=5), *contributions.cells(j[None])]
        for j in shown
    ]
    if len(rest := np.delete(np.arange(len(names)), shown)):
        together = figure(sum(mean[rest].tolist()), digits=5)
        rows.append([f"the other {len(rest):,} together", "", together, "", *contributions.cells(rest)])
        note = f"The {len(shown)} largest of {len(names):,} risks, by {ranking.by}; --json and --out give all."
    title = "Risks and their Euler contributions" if contributions.labels else "Risks"
    return TextTable(title, ["risk", "p", "mean", "sd", *contributions.headings], rows, note)


def sectors(analysis: Analysis, most: int) -> TextTable:
    """The means and contributions summed by sector; no rows where no risk has one."""
    results = analysis.results
    if "sector" not in results:
        return TextTable("Sectors", [], [])
    contributions, ranking = _Contributions.of(results), _Ranking.of(results)
    names, sector_of = np.unique(results["sector"].values, return_inverse=True)
    rows = []
    for k in ranking._replace(sizes=np.bincount(sector_of, ranking.sizes)).shown(most):
        members = np.flatnonzero(sector_of == k)
        mean = figure(sum(results["mean"].values[members].tolist()), digits=5)
        rows.append([names[k] or "no sector", f"{len(members):,}", mean, *contributions.cells(members)])
    note = f"The {len(rows)} largest of {len(names):,} sectors, by {ranking.by}." * (len(rows) < len(names))
    return TextTable("Sectors", ["sector", "risks", "mean", *contributions.headings], rows, note)


def stand_alone(analysis: Analysis, most: int) -> TextTable:
    """Each risk's own VaR and ES, which a reader holds against the model that the risk came from."""
    margins = analysis.problem.margins
    measures = [measure for measure in analysis.problem.measures if isinstance(measure, TailMeasure)]
    shown = _Ranking.of(analysis.results).shown(most) if measures and len(margins) > 1 else np.empty(0, int)
    rows = [[margins.names[j], *(_own_value(margins[j], measure) for measure in measures)] for j in shown]
    return TextTable("Each risk on its own", ["risk", *map(str, measures)], rows)


def _own_value(margin: Margin, measure: TailMeasure) -> str:
    quantile, tail = float(margin.ppf(measure.level)), 1 - measure.level
    if isinstance(measure, VaR):
        return figure(quantile, margin.blur(quantile), digits=5)
    if margin.right_tail.order <= 1:
        return figure(np.inf)
    premium = margin.profile.stop_loss(quantile)
    error = margin.blur(quantile) + float(premium.error) / tail
    return figure(quantile + float(premium.value) / tail, error, digits=5)


def margins(analysis: Analysis, most: int) -> TextTable:
    names, descriptions = (analysis.results[name].values for name in ("risk", "margin"))
    shown = _Ranking.of(analysis.results).shown(most)
    sources = [analysis.problem.margins[j].description for j in shown]
    # A note that several risks share describes their table, and not any one of them.
    own = [source if sources.count(source) == 1 else "" for source in sources]
    rows = [[names[j], source or re.sub("[<>]", "", descriptions[j])] for j, source in zip(shown, own, strict=True)]
    note = f"The {len(rows)} largest of {len(names):,} risks; risks.csv has all." * (len(rows) < len(names))
    return TextTable("The risks' own distributions", ["risk", "distribution"], rows, note)


def fit_summary(found: "Fit", most: int = 20) -> list[str | TextTable]:
    table, copula = found.diagnostics, found.copula
    names = table["risk"].values
    start = (
        f"{table.attrs['rows']:,} rows of {len(names)} risks: {found.family} law, {orientation(copula.survival)} form"
    )
    shares = [[name, f"{p:.3f}"] for name, p in zip(names[:most], copula.p, strict=False)]
    models = [
        [model, f"{loglik:,.2f}", f"{parameters:,}", f"{aic:,.2f}"]
        for model, loglik, parameters, aic in table[["loglik", "parameters", "aic"]].to_dataframe().itertuples()
    ]
    first, second = np.triu_indices(len(names), 1)
    observed, fitted = (table[f"{side}_spearman"].values[first, second] for side in ("observed", "fitted"))
    pairs = [
        [f"{names[first[k]]}, {names[second[k]]}", f"{observed[k]:.3f}", f"{fitted[k]:.3f}"]
        for k in np.sort(np.argsort(-abs(observed - fitted))[:most])
    ]
    tails = [
        [label, figure(seen, digits=5), figure(value, error, digits=5), small(error)]
        for label, seen, value, error in table[["observed", "fitted", "error"]].to_dataframe().itertuples()
    ]
    more_pairs = f"The {most} that differ most; --json gives all." * (len(first) > most)
    return [
        start,
        TextTable(
            "The copula's p", ["risk", "p"], shares, f"The first {most}; --json gives all." * (len(names) > most)
        ),
        TextTable("Likelihood (a lower AIC is better)", ["model", "log-likelihood", "parameters", "AIC"], models),
        TextTable("Spearman's rho, with the data's ties", ["pair", "observed", "fitted"], pairs, more_pairs),
        TextTable("The total", ["measure", "observed", "fitted", "error"], tails),
    ]


def _score(z: float) -> str:
    return "-" if np.isnan(z) else f"{z:+.2f}" if abs(z) < 1000 else f"{z:+.0e}"
