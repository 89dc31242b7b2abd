import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs

FILE = """
dependence = {copula = "student", df = 4}
correlation = [{file = "matrix.csv", coefficient = "kendall"}]
risk = [%s]
"""
ROWS = ["a,1,0.25,0,0.25", "b,0.25,1,0.25,0", "c,0,0.25,1,0.25", "d,0.25,0,0.25,1"]


def test_the_formula_is_exact_for_normal_risks_whatever_the_order_of_the_matrix():
    corr = {"d": {"a": 0.1, "b": 0.4, "c": 0.3}, "c": {"a": -0.3, "b": 0.2}, "b": {"a": 0.5}}
    margins = {name: stats.norm(10, sd) for name, sd in zip("abcd", [1, 2, 3, 4], strict=True)}
    results = gs.analyse(gs.Portfolio(margins, gs.Gaussian(corr)), ["VaR 0.99", "std", "mean"], 20_000, rng=1)
    total = stats.norm(40, np.sqrt(30 + 2 * (0.4 + 3.2 + 3.6 - 0.9 + 1.2 + 1)))
    assert results["square_root"].values == pytest.approx([total.ppf(0.99), total.std(), np.nan], nan_ok=True)


def test_the_formula_takes_a_files_matrix_as_stated(tmp_path):
    (tmp_path / "matrix.csv").write_text("\n".join([",a,b,c,d", *ROWS]))
    risks = ", ".join(f'{{name = "{name}", distribution = "gamma", mean = 1, sd = 1}}' for name in "abcd")
    (tmp_path / "book.toml").write_text(FILE % risks)
    results = gs.analyse(gs.load_portfolio(tmp_path / "book.toml"), "SCR 0.995", 20_000, rng=1)
    assert results["square_root"].item() == pytest.approx((np.log(200) - 1) * np.sqrt(4 + 8 * 0.25))
