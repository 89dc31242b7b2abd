"""``gfgm-sim fit``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gfgm_sim.cli.options import Columns, Decimal, Encoding, Json, Measures, P, Sheet, Survival
from gfgm_sim.cli.running import printed_warnings

_FAMILIES = (
    "best, by AIC; gaussian, student, gaussian-factor, student-factor, gumbel or clayton; "
    "or of GFGM: auto, dense, exchangeable, few-atoms or tree."
)
_SEED = 0
"""The same table always gives the same test."""


def fit(
    file: Annotated[Path, Argument(help="A table of joint losses (CSV, TSV, xlsx, Parquet).")],
    columns: Columns = None,
    p: P = None,
    survival: Survival = None,
    family: Annotated[str, Option(metavar="NAME", help=_FAMILIES)] = "auto",
    measure: Measures = None,
    as_json: Json = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="The portfolio file to write.")] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    goodness: Annotated[int | None, Option(metavar="N", min=1, help="Test the fit by N bootstrap samples.")] = None,
) -> None:
    """Fit the dependence to joint losses, rank the families, and write a portfolio file.

    Without --p and --survival/--direct, those are estimated too.
    """
    from gfgm_sim.analysis.problem import USUAL_MEASURES
    from gfgm_sim.errors import noted_warnings
    from gfgm_sim.files import loss_tables
    from gfgm_sim.files.fitted_file import fitted_path, plot_path, write_portfolio
    from gfgm_sim.files.options import column_names
    from gfgm_sim.files.tables import Dialect
    from gfgm_sim.fitting.fit import fit as fit_losses
    from gfgm_sim.report.fitted import fit_json, fit_summary
    from gfgm_sim.report.rivals import exceedance_plot
    from gfgm_sim.report.terminal import show
    from gfgm_sim.storage.staging import make_folder, spare_inputs

    dialect, path = Dialect(decimal, encoding, sheet), fitted_path(file, out)
    with printed_warnings(), noted_warnings() as warnings:
        losses = loss_tables.columns(file, column_names(file, columns, dialect), dialect)
        spare_inputs([path, plot_path(path)], [file])
        make_folder(path.parent)
        stated_p = _p_of_each_risk(p, len(losses)) if p else p
        found = fit_losses(losses, stated_p, survival, family=family, measures=measure or USUAL_MEASURES)
        test = found.goodness(goodness, rng=_SEED) if goodness else None
        plot = exceedance_plot(found.rivals)
    write_portfolio(found, file, dialect, path, plot)
    if as_json:
        print(fit_json(found, test, warnings, path, plot_path(path)))
    else:
        plotted = f"The joint exceedances, observed and fitted, are plotted in {plot_path(path)}."
        show(*fit_summary(found, test), plotted, f"Wrote {path}, which gfgm-sim run takes.")


def _p_of_each_risk(text: str, d: int) -> list[float]:
    from gfgm_sim.files.settings import to_number

    values = [to_number(part) for part in text.split(",")]
    return values * d if len(values) == 1 else values
