import json
from unittest.mock import ANY

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from gfgm_sim.report.sections.comparison import findings

BOOK = """
[dependence]
p = 0.5
law = "comonotone"
[simulation]
draws = 200_000
seed = 1
[[risk]]
distribution = "normal"
mean = 10
sd = 1
count = 4
"""


def normal_shortfall(variance):
    return 40 + np.sqrt(variance) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1


def test_every_form_of_output_has_the_comparison(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    (tmp_path / "p.toml").write_text(f'measures = ["ES 0.9"]\n{BOOK}')
    printed = json.loads(cli("run", tmp_path / "p.toml", "--compare", "--json", "--out", tmp_path / "o").out)
    found = {copula: entry["ES 0.9"] for copula, entry in printed["comparison"].items()}
    assert found["GFGM"] == {"value": printed["measures"]["ES 0.9"]["exact"], "stderr": 0, "error": ANY}
    assert found["comonotone"]["value"] == pytest.approx(normal_shortfall(16))
    correlation = 2 * np.sin(np.pi / 18)  # For a Spearman rho of 1/3.
    variances = {"independent": 4, "Gaussian": 4 + 12 * correlation}
    for copula, variance in variances.items():
        assert found[copula]["value"] == pytest.approx(normal_shortfall(variance), rel=1e-3)
        assert found[copula]["stderr"] == 0
    assert found["Gaussian"]["value"] < found["Gumbel"]["value"] < found["survival Clayton"]["value"]

    values = [entry["value"] for entry in found.values()]
    stored = xr.load_dataset(tmp_path / "o" / "results.nc")
    assert stored.attrs["comparison_draws"] == 200_000
    assert list(stored["comparison_value"].values.ravel()) == values
    assert list(pd.read_csv(tmp_path / "o" / "copula_comparison.csv")["value"]) == pytest.approx(values)
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    assert "Under other copulas" in page
    assert 'class="wide">\n<img' in page


def test_a_tail_beyond_plain_draws_is_left_out_with_a_word(tmp_path, cli):
    (tmp_path / "p.toml").write_text(f'measures = ["ES 0.9", "VaR 0.999999"]\ncompare = true\n{BOOK}')
    outcome = cli("run", tmp_path / "p.toml", "--method", "importance", "--draws", 20_000)
    assert "leaves out VaR 0.999999, which needs draws = 100_000_000" in outcome.err
    assert "Student 4" in outcome.out


@pytest.mark.parametrize(
    ("gaussian", "student", "error", "ending"),
    [
        (101, 102, 0, "not measurably different under a Student copula with 4 degrees of freedom."),
        (101, 80, 0, "about 20% lower under a Student copula with 4 degrees of freedom."),
        (110, 121, 0, "as under the Student 4 copula, the chosen law understates ES 0.99."),
        (110, 130, 0, "and so does the worst case of its class."),
        (110, 130, 40, "not measurably different under a Student copula with 4 degrees of freedom."),
    ],
)
def test_the_finding_claims_only_what_the_draws_show(gaussian, student, error, ending):
    variables = {
        "comparison_value": (("copula", "measure"), [[100.0], [gaussian], [student]]),
        "comparison_stderr": (("copula", "measure"), [[0.0], [1], [1]]),
        "comparison_error": (("copula", "measure"), [[error], [0], [0]]),
        "upper_limit": ("measure", [120]),
        "mean": ("risk", [1]),
    }
    coords = {"copula": ["GFGM", "Gaussian", "Student 4"], "measure": ["ES 0.99"]}
    (finding,) = findings(xr.Dataset(variables, coords))
    assert finding.endswith(ending)


@pytest.mark.parametrize(("count", "rho", "reaching"), [(2, 0.35, [0.6, 0.7]), (2, 0.4, []), (3, -0.12, [0.6, 0.7])])
def test_a_run_says_which_p_reach_the_correlations(tmp_path, cli, count, rho, reaching):
    """A pair's greatest rho is 3p(1 - p) / (2 - p)^2. For three, the count's variance sets the least."""
    text = BOOK.replace("count = 4", f"count = {count}").replace("comonotone", "max-entropy")
    stated = f"[[correlation]]\nspearman = {rho}\n"
    (tmp_path / "p.toml").write_text(f'measures = ["ES 0.9"]\n{text}\n{stated}')
    assert cli("run", tmp_path / "p.toml", "--json", "--draws", 2000).json["reaching_p"] == reaching


def test_a_run_says_how_its_answer_moves_with_p(tmp_path, cli):
    text = BOOK.replace('"normal"\nmean = 10\nsd = 1', f'"uniform"\nlow = 0\nhigh = {12**0.5}')
    (tmp_path / "p.toml").write_text(f'measures = ["std"]\n{text}')
    points = cli("run", tmp_path / "p.toml", "--json", "--draws", 2000).json["other_p"]
    p = np.array([point["p"] for point in points])
    expected = np.sqrt(4 + 12 * 3 * p * (1 - p) / (2 - p) ** 2)
    assert [point["value"] for point in points] == pytest.approx(expected, rel=1e-3)
    assert f"std is {expected[0]:.3f}" in cli("run", tmp_path / "p.toml", "--draws", 2000).out
