"""What ``gfgm-sim run`` computes for a portfolio file."""

import json
import warnings

import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.analysis.run import analyse_problem
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect
from gfgm_sim.report.as_json import analysis_json
from gfgm_sim.report.model import margins
from gfgm_sim.report.round_off import without_round_off
from gfgm_sim.report.sections import answer
from gfgm_sim.report.sections import risks as tables
from gfgm_sim.report.sections.sectors import Sectors
from gfgm_sim.report.sketches import sketches

THREE_COINS = """
measures = ["std"]
risk = [{name = "Line", count = 3, values = [0, 1], probabilities = [0.5, 0.5]}]
dependence = {p = 0.5, law = "max-entropy"}
simulation = {draws = 20000, seed = 1}
"""


def run(tmp_path, text):
    (path := tmp_path / "book.toml").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis = analyse_problem(load_problem(path, None, Dialect(), None, {}), 1)
    return analysis, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("correlations", "nearest", "words"),
    [
        ("{spearman = -0.3}", -1 / 9, ["nearest is taken"]),
        ("{spearman = 0.9}", 1 / 3, ["nearest is taken"]),
        ("{spearman = 0.3333334}", 1 / 3, []),
        ('{spearman = 0.9}, {risks = ["Line 1", "Line 2"], spearman = [0.5, 1]}', 1 / 3, ["nearest", "stretch"]),
    ],
)
def test_max_entropy_beyond_reach_is_bounded_at_the_nearest(tmp_path, correlations, nearest, words):
    analysis, said = run(tmp_path, f"{THREE_COINS}correlation = [{correlations}]")
    assert len(said) == len(words)
    assert all(word in message for word, message in zip(words, said, strict=True))
    assert_allclose(gs.GFGM(analysis.problem.law).spearman()[0, 1], nearest, atol=1e-6)
    # Two fair coins have a Pearson coefficient of 3/4 of the copula's rho, and those fix the variance.
    std = (3 / 4 + 6 / 4 * 3 / 4 * nearest) ** 0.5
    assert_allclose([analysis.results[name].item() for name in ("lower", "exact", "upper")], std, rtol=1e-6)


@pytest.mark.parametrize("law", ["", ', law = "comonotone"'])
def test_a_scenario_at_its_own_level_is_warned_of_once(tmp_path, law):
    analysis, said = run(
        tmp_path,
        f"""
        measures = ["VaR 0.995"]
        risk = [{{distribution = "exponential", mean = 2}}, {{values = [0, 1000], probabilities = [0.995, 0.005]}}]
        dependence = {{p = 0.5{law}}}
        simulation = {{draws = 50000, seed = 1}}
        """,
    )
    assert sum("slightly different level gives" in message for message in said) == 1
    assert_allclose([analysis.results[side].item() for side in ("lower", "upper")], 1000)
    assert analysis.results["passed"]


def test_a_loan_book_shows_its_note_its_sectors_and_its_largest_loans(tmp_path, cli):
    rows = "".join(f"L{k},0.{10 + k % 7},{1 + k % 50},<{'ab'[k % 2]}>\n" for k in range(120))
    (tmp_path / "loans.csv").write_text("name,pd,exposure,sector\n" + rows)
    text = 'measures = ["std"]\nrtol = 1e-3\nrisk = [{file = "loans.csv", table = "loans"}]\n'
    analysis, _ = run(
        tmp_path, text + 'dependence = {p = 0.7, law = "comonotone"}\nsimulation = {draws = 5000, seed = 1}'
    )
    (note,) = analysis.problem.notes
    assert note == analysis.results.attrs["notes"]
    assert json.loads(analysis_json(analysis))["notes"] == [note]
    assert note in cli("run", tmp_path / "book.toml").out
    assert ["L49", "a loss of 50 with probability 0.1, or else none"] in margins(analysis, 120).rows

    total = analysis.results["exact"].item()
    risks, (sectors,) = tables.risks(analysis, 40), Sectors().page(analysis)
    shares = [float(row[-2].replace(",", "")) for row in risks.rows[:-1]]
    assert risks.rows[-2][0] == "the other 100 together"
    assert float(risks.rows[-1][-2].replace(",", "")) == pytest.approx(total, rel=1e-4)
    assert shares[:-1] == sorted(shares[:-1], reverse=True)
    assert_allclose([shares[0], sum(shares)], [analysis.results["allocation"].max(), total], rtol=1e-4)
    assert [row[:2] for row in sectors.rows] == [["<b>", "60"], ["<a>", "60"], ["total", "120"]]  # The larger first.
    assert_allclose(sum(float(row[-2].replace(",", "")) for row in sectors.rows[:-1]), total, rtol=1e-4)
    assert sum(float(row[-1]) for row in sectors.rows[:-1]) == pytest.approx(100, abs=0.1)


def test_the_range_says_when_its_correlations_are_the_nearest(tmp_path):
    for spearman, words in ((0.9, "nearest attainable correlations"), (0.2, "stated correlations")):
        analysis, _ = run(tmp_path, f"{THREE_COINS}correlation = [{{spearman = {spearman}}}]")
        assert answer.ranges(analysis).title.endswith(words)


def test_each_risk_has_its_own_quantile_and_shortfall(tmp_path):
    analysis, _ = run(
        tmp_path, THREE_COINS.replace('"std"', '"VaR 0.2", "ES 0.2"').replace("max-entropy", "comonotone")
    )
    table = tables.risks(without_round_off(analysis), 40, ["VaR 0.2", "ES 0.2"])
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["risk"], float(row["VaR 0.2 alone"]), float(row["ES 0.2 alone"])) == ("Line 1", 0, 0.5 / 0.8)


def test_the_plot_against_the_level_passes_through_the_analysis(tmp_path):
    text = """
        measures = ["ES 0.9"]
        risk = [{distribution = "exponential", mean = 1, count = 2}]
        dependence = {p = 0.5, law = "independent"}
        simulation = {draws = 2000, seed = 1}
        """
    analysis, _ = run(tmp_path, text)
    (sketch,) = (each for each in sketches(analysis) if "other levels" in each.caption)
    sketch.draw(ax=(ax := Figure().subplots()))
    lower, _, upper, _, chosen = ax.lines
    levels = chosen.get_xdata()
    assert list(levels) == [0.8, 0.9, 0.995]
    # The total is a gamma of shape 2, and E[S; S > y] = 2 P(a gamma of shape 3 exceeds y).
    assert_allclose(chosen.get_ydata(), 2 * stats.gamma(3).sf(stats.gamma(2).ppf(levels)) / (1 - levels), rtol=1e-3)
    at_own_level = [line.get_ydata()[1] for line in (lower, chosen, upper)]
    assert at_own_level == [analysis.results[name].item() for name in ("lower", "exact", "upper")]


def test_where_the_table_is_sharp_its_plots_show_no_bracket_and_pass_through_it(tmp_path):
    risks = ", ".join(f'{{distribution = "lognormal", mu = 0, sigma = 0.{k}}}' for k in range(4, 10))
    text = 'measures = ["VaR 0.9"]\ndependence = {p = 0.4, law = "independent"}\nsimulation = {draws = 2000, seed = 1}'
    analysis, _ = run(tmp_path, f"risk = [{risks}]\n{text}")
    assert (analysis.results["lower_sharp"] & analysis.results["upper_sharp"]).all()
    for words, at in (("other levels", 0.9), ("another p", 0.4)):
        (sketch,) = (each for each in sketches(analysis) if words in each.caption)
        sketch.draw(ax=(ax := Figure().subplots()))
        assert "proven limit" not in ax.get_legend_handles_labels()[1]
        drawn = [dict(line.get_xydata())[at] for line in ax.lines]
        in_the_table = ("lower", "envelope_lower", "upper", "envelope_upper", "exact")
        assert drawn == [analysis.results[name].item() for name in in_the_table]


def test_a_group_says_what_each_member_is(tmp_path):
    coins = 'dependence = {p = 0.5, law = "comonotone"}\nmeasures = ["std"]\n'
    (tmp_path / "member.toml").write_text(f"{coins}risk = [{{count = 2, values = [0, 1], probabilities = [0.5, 0.5]}}]")
    analysis, _ = run(tmp_path, f'{coins}risk = [{{file = "member.toml"}}]')
    assert margins(analysis, 10).rows == [
        ["member", "the total of member.toml: 2 risks, p = 0.5, direct form, comonotone law"]
    ]


def test_the_envelope_shows_no_digit_finer_than_the_margins_errors(tmp_path):
    risks = "risk = [{count = 2, values = [0, 1234567], probabilities = [0.5, 0.5]}]"
    analysis, _ = run(tmp_path, f'dependence = {{p = 0.5}}\nmeasures = ["ES 0.9"]\n{risks}')
    assert answer.ranges(analysis).rows[0][-1] == "2,469,134"
    analysis.results["standalone_error"][:] = 1000
    assert answer.ranges(analysis).rows[0][-1] == "2,469,000"
