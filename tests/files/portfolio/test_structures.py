import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect

RISKS = """
[[risk]]
name = "A"
sector = "Retail"
distribution = "exponential"
mean = 1
[[risk]]
file = "schedule.csv"
table = "schedule"
[[risk]]
file = "loans.csv"
table = "loans"
"""
SECTORS = 'law = "sectors"\nbetween = 0.1\n'


@pytest.fixture
def write(tmp_path):
    def written(dependence, risks=RISKS, top=""):
        (tmp_path / "schedule.csv").write_text("name,distribution,mean,Sector\nB,exponential,2,RETAIL\n")
        (tmp_path / "loans.csv").write_text("name,pd,exposure,sector\nC,0.1,5,Farms\nD,0.2,3,farms\n")
        (tmp_path / "book.toml").write_text(f"{top}\n[dependence]\np = 0.5\n{dependence}\n{risks}")
        return tmp_path / "book.toml"

    return written


def correlations(path):
    return 4 * gs.load_portfolio(path).copula.law.cov()


def test_sectors_come_from_keys_and_columns_in_any_case(write):
    found = correlations(write(SECTORS + 'within = {retail = 0.4, Farms = "30%"}'))
    expected = [[1, 0.4, 0.1, 0.1], [0.4, 1, 0.1, 0.1], [0.1, 0.1, 1, 0.3], [0.1, 0.1, 0.3, 1]]
    np.testing.assert_allclose(found, expected)


def test_correlations_multiply_along_a_tree(write):
    found = correlations(write('law = "tree"\nedges = [["A", "C", 0.6], ["C", "B", "-1/2"]]'))
    np.testing.assert_allclose(found[0], [1, -0.3, 0.6, 0], atol=1e-14)


def test_min_convex_takes_unlike_p(write):
    law = gs.load_portfolio(write('law = "min-convex"', RISKS.replace("mean = 1", "mean = 1\np = 0.25"))).copula.law
    np.testing.assert_allclose(law.count_pmf(), [0, 0.25, 0.75, 0, 0], atol=1e-14)


@pytest.mark.parametrize(("name", "covariance"), [("sectors", 0.1), ("independent", 0)])
def test_an_option_names_the_law(write, name, covariance):
    problem = load_problem(write(SECTORS + "within = 0.4"), None, Dialect(), None, {"law": name})
    assert problem.law.cov()[0, 1] == pytest.approx(covariance)


@pytest.mark.parametrize(
    ("dependence", "message"),
    [
        ('law = "tree"', "needs edges"),
        ('law = "tree"\nedges = ["A", "B", 0.5]', "two risks and a correlation"),
        ('law = "tree"\nedges = [[0, 1, 0.5]]', "none of the 4 risks"),
        ('law = "tree"\nedges = [["A", "B", 0.5], ["B", "C", 0.5], ["C", "A", 0.5]]', "closes a cycle"),
        ('law = "tree"\nedges = [["A", "B", 1.5]]', "'A' and 'B' is 1.5, .* between -1 and 1"),
        ('law = "comonotone"\nwithin = 0.2', 'within goes with law = "sectors"'),
        (SECTORS, "needs within"),
        (SECTORS + "within = 0.05", "between sectors is 0.1, .* 0 and 0.05"),
        (SECTORS + "within = {Retail = 0.3}", "lacks the sector 'Farms'"),
        (SECTORS + "within = {Retail = 0.3, Farm = 0.3}", "'Farm', which is no risk's sector.*Farms"),
        (SECTORS + "within = {Retail = true}", "'Retail'"),
    ],
)
def test_a_slip_is_named(write, dependence, message):
    with pytest.raises(gs.InputError, match=message):
        gs.load_portfolio(write(dependence))


def test_a_risk_without_a_sector_is_named(write):
    with pytest.raises(gs.InputError, match="'A' has no sector"):
        gs.load_portfolio(write(SECTORS + "within = 0.4", RISKS.replace('sector = "Retail"', "")))


def test_a_comparison_needs_a_law(write):
    with pytest.raises(gs.InputError, match="comparison of copulas needs a law"):
        gs.load_portfolio(write("", top="compare = true"))
