import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect

GAUSSIAN = 'copula = "gaussian"\n'
LOANS = '[[risk]]\nfile = "loans.csv"\ntable = "loans"\n'
LINE = '[[risk]]\nname = "Fire"\ndistribution = "exponential"\nmean = 1\n'
MATRIX = '[[correlation]]\nfile = "matrix.csv"\n'


@pytest.fixture
def write(tmp_path):
    def written(dependence, risks=LOANS, column=("grade", "1", "2", "3"), name="book.toml"):
        rows = ["name,pd,exposure,sector", "A,0.0003,5,Farms", "B,0.01,3,farms", "C,0.2,1,Retail"]
        (tmp_path / "loans.csv").write_text("\n".join(map(",".join, zip(rows, column, strict=True))))
        (tmp_path / "matrix.csv").write_text(",C,A,B\nC,1\nA,0.5,1\nB,-0.1,0.25,1\n")
        (tmp_path / name).write_text(f"[dependence]\n{dependence}\n{risks}")
        return tmp_path / name

    return written


def loadings(path):
    return gs.load_portfolio(path).copula.factors.loading


def pairs(path):
    """The scores' correlations of AB, AC and BC."""
    return np.sin(math.pi / 2 * np.asarray(gs.load_portfolio(path).copula.kendall()))[np.triu_indices(3, 1)]


def test_basel_gives_each_loan_the_correlation_of_its_pd(write):
    found = loadings(write(GAUSSIAN + 'correlation = "Basel"')) ** 2
    assert found == pytest.approx([0.238213, 0.192784, 0.120005], abs=1e-6)


def test_a_rows_loading_comes_before_the_entrys_and_that_before_the_sections(write):
    risks = LOANS + "loading = -0.2\n" + LINE
    path = write('copula = "t"\ndf = 4\ncorrelation = "25%"', risks, ("Loading", "0.3", "", "0"))
    assert loadings(path) == pytest.approx([0.3, -0.2, 0, 0.5])
    assert gs.load_portfolio(path).copula.factors.df == 4
    path = write(GAUSSIAN, column=("Asset correlation (%)", "9", "16", "25"))
    assert loadings(path) == pytest.approx([0.3, 0.4, 0.5])


def test_under_gfgm_a_column_of_loadings_may_hold_anything(write):
    with pytest.warns(UserWarning, match="used only under"):
        assert gs.load_portfolio(write('p = 0.5\nlaw = "comonotone"', column=("loading", "1.25", "2", "3"))).d == 3


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("within = {farms = 0.4, Retail = 0.3}\nbetween = 0.1", [0.4, 0.1, 0.1]),
        ('kendall = "1/3"', [0.5] * 3),
        ("correlation = -0.4", [-0.4] * 3),
        (MATRIX + 'coefficient = "latent"', [0.25, 0.5, -0.1]),
        (MATRIX + 'coefficient = "Kendall"', np.sin(np.pi / 2 * np.array([0.25, 0.5, -0.1]))),
        (MATRIX + 'coefficient = "spearman"', 2 * np.sin(np.pi / 6 * np.array([0.25, 0.5, -0.1]))),
        ('[[correlation]]\nlatent = 0.2\n[[correlation]]\nrisks = ["c", "A"]\nlatent = 0.6', [0.2, 0.6, 0.2]),
    ],
)
def test_each_way_to_state_the_correlations(write, keys, expected):
    assert pairs(write(GAUSSIAN + keys)) == pytest.approx(expected, abs=1e-6)


def test_one_correlation_for_all_pairs_needs_no_matrix(write):
    found = loadings(write(GAUSSIAN + "[[correlation]]\nspearman = 0.3", LINE + "count = 20000"))
    assert found**2 == pytest.approx(2 * math.sin(math.pi / 6 * 0.3))


@pytest.mark.parametrize(("family", "theta"), [("Gumbel", 1.25), ("Clayton", 0.5)])
def test_kendall_gives_theta_and_p_the_class_beside_it(write, family, theta):
    path = write(f'copula = "{family}"\nkendall = 0.2\nsurvival = true\np = 0.8')
    problem = load_problem(path, None, Dialect(), None, {})
    assert problem.copula.factors == (family, 3, pytest.approx(theta), True)
    assert problem.p.tolist() == [0.8] * 3


@pytest.mark.parametrize(
    ("keys", "risks", "message"),
    [
        ('copula = "gausian"', LOANS, "did you mean"),
        (GAUSSIAN, LOANS, "needs its correlations"),
        ('copula = "student"\ncorrelation = 0.2', LOANS, "needs its degrees of freedom"),
        (GAUSSIAN + "df = 4\ncorrelation = 0.2", LOANS, 'df goes with copula = "student"'),
        (GAUSSIAN + 'law = "comonotone"', LOANS, 'law goes with copula = "gfgm"'),
        ("p = 0.5\ncorrelation = 0.2", LOANS, 'correlation goes with copula = "gaussian" or "student"'),
        ("p = 0.5", LINE + "loading = 0.3", "the loading of 'Fire' goes with"),
        ("p = 0.5\n[[correlation]]\nkendall = 0.2", LOANS, "a kendall correlation goes with"),
        (GAUSSIAN + "correlation = 25", LOANS, "between -1 and 1"),
        (GAUSSIAN + "correlation = -0.6", LOANS, "below -0.5"),
        (GAUSSIAN + "correlation = 0.2\nsurvival = true", LOANS, "its own survival form"),
        (GAUSSIAN + "correlation = 0.2\nwithin = 0.3\nbetween = 0.1", LOANS, "stated twice"),
        (GAUSSIAN + "within = 0.3", LOANS, "go together"),
        (GAUSSIAN + 'correlation = "basel"', LOANS + LINE, "'Fire' has no probability of default"),
        (GAUSSIAN, LOANS + LINE + "loading = 0.3", "'A' has no loading"),
        (GAUSSIAN + "[[correlation]]\nspearman = [0, 1]", LOANS, "not a range"),
        (GAUSSIAN + '[[correlation]]\nrisks = ["A", "B"]\nlatent = 0.1', LOANS, r"latent\(A, C\) is missing"),
        ('copula = "gumbel"\ntheta = 2\nkendall = 0.2', LOANS, "stated twice"),
        ('copula = "gumbel"\ntheta = 0.5', LOANS, "must be at least 1"),
        ('copula = "clayton"\ntheta = 2\n[[correlation]]\nspearman = 0.2', LOANS, "ties every pair alike"),
    ],
)
def test_keys_that_make_no_sense_together_are_refused(write, keys, risks, message):
    with pytest.raises(gs.InputError, match=message):
        gs.load_portfolio(write(keys, risks))


NORMALS = "".join(f'[[risk]]\nname = "{name}"\ndistribution = "normal"\nmean = 0\nsd = 1\n' for name in "ABC")
GROUP = '[[risk]]\nfile = "module.toml"\nloading = 0.5'


def test_a_module_under_a_factor_enters_its_group_exactly(write):
    write(GAUSSIAN + "correlation = 0.5", NORMALS, name="module.toml")
    module = gs.load_portfolio(write(GAUSSIAN, GROUP)).margins[0]
    assert module.ppf(0.99) == pytest.approx(stats.norm.ppf(0.99) * math.sqrt(6), rel=1e-4)


def test_a_module_under_any_matrix_enters_as_draws(write):
    keys = GAUSSIAN + MATRIX + 'coefficient = "latent"\n[simulation]\ndraws = 40000'
    write(keys, NORMALS, name="module.toml")
    with pytest.warns(UserWarning, match="as 40,000 draws"):
        module = gs.load_portfolio(write(GAUSSIAN, GROUP)).margins[0]
    assert module.std() == pytest.approx(math.sqrt(3 + 2 * 0.65), rel=0.015)
