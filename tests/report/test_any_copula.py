"""The whole review under a copula that is not GFGM. Normal risks under a Gaussian copula have a normal total."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.analysis.problem import Problem, SimulationPlan
from gfgm_sim.analysis.questions import Condition, ReturnPeriod, StatedCover, StatedStress
from gfgm_sim.analysis.run import analyse_problem
from gfgm_sim.report.as_json import analysis_json
from gfgm_sim.report.outputs import write_outputs
from gfgm_sim.report.page import Origin
from gfgm_sim.report.terminal import analysis_parts, show

MEANS, SDS = np.array([10.0, 20, 30]), np.array([1.0, 2, 3])
NO_FACTOR = np.array([[1, 0.5, 0.4], [0.5, 1, -0.2], [0.4, -0.2, 1]])
ONE_FACTOR = 0.5 + 0.5 * np.eye(3)
ES_SCORE = stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05


def problem_of(corr, **more):
    margins = {name: stats.norm(mean, sd) for name, mean, sd in zip("ABC", MEANS, SDS, strict=True)}
    book = gs.Portfolio(margins, gs.Gaussian(corr))
    plan = SimulationPlan(draws=20_000, seed=1)
    return Problem(book.margins, None, False, None, [gs.ES(0.95)], plan, copula=book.copula, **more)


def sd_of(corr):
    return np.sqrt(SDS @ corr @ SDS)


def printed(analysis, capsys):
    show(*analysis_parts(analysis))
    return capsys.readouterr().out


@pytest.fixture(scope="module")
def simulated():
    more = {"covers": [StatedCover("XL", 60.0)], "return_periods": (ReturnPeriod(10),), "sectors": ["a", "a", "b"]}
    stress = StatedStress("High A", (Condition("A", ReturnPeriod(20)),))
    return analyse_problem(problem_of(NO_FACTOR, stresses=[stress], **more))


def test_simulated_figures_meet_the_closed_forms(simulated):
    results, sd = simulated.results, sd_of(NO_FACTOR)

    def assert_near(value, stderr, truth):
        assert np.all(stderr > 0)
        assert np.all(stderr < 0.03 * sd)
        assert np.all(abs(value.values - truth) < 4 * stderr.values)

    assert_near(results["simulated"], results["stderr"], 60 + ES_SCORE * sd)
    shares = MEANS + ES_SCORE * SDS * (NO_FACTOR @ SDS) / sd
    assert_near(results["allocation"], results["allocation_stderr"], shares)
    assert_near(results["diversification"], results["diversification_stderr"], ES_SCORE * (SDS.sum() - sd))
    var = results.sel(statistic="VaR")
    assert_near(var["period_simulated"], var["period_stderr"], stats.norm(60, sd).ppf(0.9))
    cost = results.sel(basis="ceded", figure="mean")
    assert_near(cost["cover_simulated"], cost["cover_stderr"], sd * stats.norm.pdf(0))
    stressed = results.sel(figure="mean")
    assert_near(stressed["stress_simulated"], stressed["stress_stderr"], 60 + ES_SCORE * (NO_FACTOR @ SDS)[0])
    assert results["envelope_upper"].item() == pytest.approx(60 + ES_SCORE * SDS.sum())


def test_no_output_calls_simulated_figures_exact_or_passed(simulated, tmp_path, capsys):
    write_outputs(simulated, Origin(None, ""), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in printed(simulated, capsys), page:
        assert "Not cross-checked" in text
        assert "under the Gaussian copula are simulated" in text
        assert not any(words in text for words in ("Passed", "GFGM", "numerical error", "Not drawn"))
    content = json.loads(analysis_json(simulated))
    assert (content["passed"], content["verdict"], content["copula"]) == (False, "unchecked", "Gaussian")
    assert not [name for name in simulated.results if name.endswith(("exact", "_z"))]
    for name in ("allocations", "sector_allocations", "cover_allocations"):
        assert "allocation_stderr" in pd.read_csv(tmp_path / f"{name}.csv")


def test_the_range_of_a_stated_p_stands_beside_the_copula(capsys):
    problem = replace(problem_of(NO_FACTOR), p=np.full(3, 0.5), return_periods=())
    analysis = analyse_problem(problem)
    bounds = gs.risk_bounds(problem.margins, 0.5, "ES 0.95")
    assert analysis.results["upper"].item() == pytest.approx(bounds.upper.value, rel=1e-3)
    assert "The Gaussian copula is not GFGM" in printed(analysis, capsys)


def test_one_factor_gives_exact_figures_and_their_cross_check(capsys):
    stress = StatedStress("High A", (Condition("A", ReturnPeriod(20)),))
    analysis = analyse_problem(problem_of(ONE_FACTOR, stresses=[stress], return_periods=(), rtol=1e-3))
    results = analysis.results
    assert results["exact"].item() == pytest.approx(60 + ES_SCORE * sd_of(ONE_FACTOR), abs=results["error"].item())
    stressed_mean = results["stress_exact"].sel(figure="mean").item()
    assert stressed_mean == pytest.approx(60 + ES_SCORE * (ONE_FACTOR @ SDS)[0], rel=1e-3)
    text = printed(analysis, capsys)
    assert "The measures under the Gaussian copula" in text
    assert "Passed" in text


def test_exact_figures_out_of_reach_are_simulated(monkeypatch):
    def out_of_reach(*_):
        raise gs.LimitError("too many nodes")

    monkeypatch.setattr("gfgm_sim.analysis.routes.evaluate_by", out_of_reach)
    with pytest.warns(gs.ModelWarning, match="all figures are simulated"):
        results = analyse_problem(problem_of(ONE_FACTOR, return_periods=())).results
    assert results.attrs["verdict"] == "unchecked"
    assert abs(results["simulated"] - 60 - ES_SCORE * sd_of(ONE_FACTOR)) < 4 * results["stderr"]


def test_validate_tells_one_copula_from_another():
    book, other = (problem_of(corr).chosen_portfolio() for corr in (ONE_FACTOR, NO_FACTOR))
    assert gs.validate(book, "ES 0.95", 20_000, rng=1, rtol=1e-3)["passed"]
    assert gs.validate(other, "ES 0.95", 20_000, rng=1, rtol=1e-3, reference=book).attrs["verdict"] == "failed"
    with pytest.raises(gs.InputError, match="validate"):
        gs.validate(other, "ES 0.95", 20_000)
