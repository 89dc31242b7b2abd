"""What ``gfgm-sim fit`` says of the families side by side."""

from functools import partial

import numpy as np
import xarray as xr

from gfgm_sim.fitting.copulas import COPULAS
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.plot.exceedances import exceedances
from gfgm_sim.report.blocks import TextTable
from gfgm_sim.report.images import Sketch, svg

_AS_GOOD = 2
"""A smaller difference in AIC is no evidence (Burnham and Anderson 2002)."""
_VISIBLE_GAP, _VISIBLE_LOGLIK = 0.005, 0.05
"""A smaller error is lost in the rounding."""
_COLUMNS = ["loglik", "loglik_error", "parameters", "aic", "survival", "simulated"]


def family_name(family: str, survival: bool) -> str:
    if family not in COPULAS:
        return f"GFGM ({family})"
    name, _, factor = family.partition("-")
    return f"{'survival ' if survival else ''}{'one-factor ' if factor else ''}{name.capitalize()}"


def ranking(rivals: xr.Dataset) -> TextTable:
    rows = []
    for name, family in zip(_names(rivals), rivals["family"].values, strict=True):
        own = rivals.sel(family=family)
        loglik, error, parameters, aic = (own[column].item() for column in _COLUMNS[:4])
        shown = f"{loglik:z,.1f}" + (f" ± {error:,.1f}" if error > _VISIBLE_LOGLIK else "")
        gaps = [_gap(own.sel(measure=measure)) for measure in rivals["measure"].values]
        rows.append([name, shown, f"{parameters:,}", f"{aic:z,.1f}", *gaps])
    notes = ["Under each measure stands how far the fitted total lies from the rows' own."]
    if rivals["understated"].any():
        notes.append("A * marks one that is too low by more than chance.")
    if any("±" in cell for row in rows for cell in row):
        notes.append("After ± stands the numerical error, from simulation or from integrating over ties.")
    header = ["family", "log-likelihood", "parameters", "AIC", *rivals["measure"].values.tolist()]
    return TextTable("The families, best first", header, rows, " ".join([*notes, rivals.attrs["note"]]).strip())


def advice(found: Fit) -> str:
    """Which family to take: that of the lowest AIC, with a word where the choice is close or its tail too thin."""
    rivals = found.rivals
    names, families = _names(rivals), rivals["family"].values.tolist()
    aic, errors = rivals["aic"].values, 2 * rivals["loglik_error"].values
    if aic[0] > 0:
        return "No family has a lower AIC than independence, which has 0: these rows show no dependence."
    sentences = [f"Take {names[0]}: it has the lowest AIC."]
    if close := [names[k] for k in range(1, len(names)) if aic[k] - aic[0] < _AS_GOOD + errors[k] + errors[0]]:
        sentences.append(f"The likelihood cannot tell it from {' or '.join(close)}.")
    if rivals["understated"][0].any():
        sentences.append(f"But it understates the tail{_heavier(rivals)}.")
    if found.family != families[0]:
        own = names[families.index(found.family)]
        sentences.append(f"The file holds {own}; --family {families[0]} writes that of {names[0]}.")
    return " ".join(sentences)


def _heavier(rivals: xr.Dataset) -> str:
    """The next family that at least halves each shortfall of the first, and has none beyond chance."""
    gaps = rivals["gap"].values[:, rivals["understated"].values[0]]
    is_heavier = (gaps > gaps[0] / 2).all(axis=1) & ~rivals["understated"].values.any(axis=1)
    if not is_heavier.any():
        return ", and no other family mends that"
    k = is_heavier.argmax()
    return f"; for capital, see also {_names(rivals)[k]} (--family {rivals['family'].values[k]})"


def rivals_json(rivals: xr.Dataset) -> dict[str, object]:
    families = rivals[_COLUMNS].to_dataframe().to_dict("index")
    for family, entry in families.items():
        own = rivals[["fitted", "error", "gap", "understated"]].sel(family=family, drop=True)
        entry["measures"] = own.to_dataframe().to_dict("index")
    return families


def exceedance_plot(rivals: xr.Dataset) -> bytes:
    return svg(Sketch("Joint exceedances", partial(exceedances, rivals, _names(rivals)), is_wide=True))


def _names(rivals: xr.Dataset) -> list[str]:
    return list(map(family_name, rivals["family"].values.tolist(), rivals["survival"].values))


def _gap(own: xr.Dataset) -> str:
    if np.isnan(gap := own["gap"].item()):
        return "-"
    error = own["error"].item() / abs(own["observed"].item())
    return f"{gap:+z.0%}{f' ± {error:.0%}' if error > _VISIBLE_GAP else ''}{' *' if own['understated'] else ''}"
