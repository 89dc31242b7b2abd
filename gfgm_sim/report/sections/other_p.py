"""What rests on the choice of ``p``."""

import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.stated_correlations import MAX_ENTROPY
from gfgm_sim.report.blocks import TerminalBlock, amount
from gfgm_sim.report.sections.base import Section


class OtherP(Section):
    heading = "With another p"

    def applies(self, analysis: Analysis) -> bool:
        return not {"other_p", "tried_p"}.isdisjoint(analysis.results.dims)

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        results = analysis.results
        sentences = {"other_p": _moves, "tried_p": _reach}
        return [" ".join(say(results) for dimension, say in sentences.items() if dimension in results.dims)]

    def json(self, analysis: Analysis) -> dict[str, object]:
        results, entries = analysis.results, dict[str, object]()
        if "other_p" in results.dims:
            entries["other_p"] = [{"p": p, "value": value, "error": error} for p, value, error in _points(results)]
        if "tried_p" in results.dims:
            entries["reaching_p"] = reaching_p(results)
        return entries


def reaching_p(results: xr.Dataset) -> list[float]:
    if "tried_p" not in results.dims:
        return []
    return results["tried_p"].values[results["reaches_correlations"].values].tolist()


def _points(results: xr.Dataset) -> list[tuple[float, float, float]]:
    columns = (results[name].values.tolist() for name in ("other_p", "other_p_value", "other_p_error"))
    return list(zip(*columns, strict=True))


def _moves(results: xr.Dataset) -> str:
    *first, last = (f"{amount(value, error)} at p = {p:g}" for p, value, error in _points(results))
    law = "the comonotone law, the strongest dependence that a p allows"
    if results.attrs["other_p_law"] == MAX_ENTROPY:
        law = "the law of greatest entropy with the stated correlations, or the nearest that a p allows"
    return f"The choice of p: under {law}, {results.attrs['other_p_measure']} is {', '.join(first)} and {last}."


def _reach(results: xr.Dataset) -> str:
    def listed(points: list[float]) -> str:
        return ", ".join(f"{p:g}" for p in points)

    tried, reaching = results["tried_p"].values.tolist(), reaching_p(results)
    among = f"Of {len(tried)} values of a common p from {tried[0]:g} to {tried[-1]:g}"
    if not reaching:
        return f"{among}, none reaches the stated correlations; a Gaussian or Student copula may."
    which = "any of them" if reaching == tried else f"p = {listed(reaching)}"
    if results.attrs["reach_of"] == "all pairs":
        return f"{among}, the stated correlations can be reached with {which}."
    return f"{among}, each stated correlation alone can be reached with {which}; together they may allow fewer."
