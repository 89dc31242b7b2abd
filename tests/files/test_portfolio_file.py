import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect
from tests.oracles import cube

HEAD = '[dependence]\np = "1/3"\nlaw = "comonotone"\n[[risk]]\n'
YEARS = "Year,Line,Loss\n1,Fire,5\n1,Fire,7\n4,Flood,3\n4,fire ,8\n"
SCHEDULE = "Name,Distribution,Mean,CV,p,Count,Limit\nMotor,lognormal,10,0.5,1/4,2,\nHail,exponential,2,,,,3\n"


@pytest.fixture
def load(tmp_path):
    def run(text, table=None, head=HEAD, encoding="utf-8"):
        if table:
            (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        (tmp_path / "p.toml").write_bytes((head + 'file = "t.csv"\n' * bool(table) + text).encode(encoding))
        return gs.load_portfolio(tmp_path / "p.toml")

    return run


@pytest.mark.parametrize(
    ("text", "table", "mean", "variance"),
    [
        ('distribution = "gamma"\nshape = 2\nrate = "1/2"', None, 4, 8),
        ('distribution = "binom"\nparameters = {n = 10, p = 0.5}', None, 5, 2.5),
        (
            'distribution = "uniform"\nlow = 0\nhigh = 10\nattachment = 4\nlimit = 2\nno_loss = "50%"',
            None,
            0.5,
            14 / 15 - 0.25,
        ),
        (
            'frequency = {distribution = "poisson", mean = 2}\n'
            "severity = {values = [1, 9], probabilities = [0.5, 0.5], limit = 3}",
            None,
            4,
            10,
        ),
        ("", "Loss\n1\n3\n", 2, 1),
        ('table = "pmf"', "Value;Probability\n0;75%\n4,0;1/4\n", 1, 3),
        ('table = "event-loss"', "Event ID,Rate,Mean Loss\n1,0.1,10\n2,0.02,50\n", 2, 60),
        ('table = "year-loss"\nyears = 10\nignore_columns = ["Line"]', YEARS, 2.3, 26.5 - 2.3**2),
        ('table = "year-loss"\nyears = 10\nline = "Flood"', YEARS, 0.3, 0.81),
    ],
)
def test_each_way_to_state_a_margin(load, text, table, mean, variance):
    assert_allclose(gs.evaluate(load(text, table), ["mean", "std"])["value"], [mean, variance**0.5], rtol=1e-7)


def test_a_year_loss_table_by_line_restores_the_years_without_loss(load):
    book = load('table = "year-loss"\nyears = 10\nline_column = "Line"', YEARS)
    assert book.names == ("Fire", "Flood")
    assert (book.margins["Fire"].values.tolist(), book.margins["Fire"].probabilities.tolist()) == (
        [0, 8, 12],
        [0.8, 0.1, 0.1],
    )


@pytest.mark.parametrize(
    "table",
    [
        SCHEDULE,
        SCHEDULE.replace(",", ";").replace("0.5", "0,5"),
        "name,distribution,parameters,p,count,limit\n"
        'Motor,lognormal,"mean=10, cv=0.5",0.25,2\nHail,exponential,mean = 2,,,3\n',
    ],
)
def test_a_schedule(load, table):
    book = load('table = "schedule"', table)
    assert book.names == ("Motor 1", "Motor 2", "Hail")
    assert_allclose(book.copula.p, [1 / 4, 1 / 4, 1 / 3])
    assert_allclose([margin.mean() for margin in book.margins], [10, 10, 2 - 2 * np.exp(-1.5)])


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        ('table = "year-loss"', YEARS, "needs years"),
        ('table = "year-loss"\nyears = 3', YEARS, "from year 1 to 4, but years = 3"),
        ('table = "year-loss"\nyears = 9\nline = "Fyre"', YEARS, "did you mean 'Fire'"),
        ('column = "Loss"\nyears = 9', YEARS, 'goes with table = "year-loss"'),
        ('colum = "Loss"', YEARS, "did you mean 'column'"),
        ("", YEARS, "set column to one of Year, Line, Loss"),
        ('table = "pmf"', "value,probability\n0,0.5\n1,0.4\n", "must sum to 1; got 0.9"),
        ('table = "event-loss"', "rate,loss\n-1,5\n", "row 2, column 'rate'"),
        ('table = "schedule"', SCHEDULE.replace("0.5", ""), "t.csv, row 2: lognormal needs exactly"),
        ('table = "schedule"', "name;distribution;parameters\nA;poisson;mean=1.500\n", "row 2.*ambiguous"),
        ('table = "year-loss"\nyears = 9\nline_column = "line"', YEARS.replace("Flood", "Total"), "row 4.*a sum"),
        ("", "1500\n200\n", "no header"),
        ('table = "schedule"', SCHEDULE.replace("Hail", "Motor 1"), "two risks are named"),
        ('distribution = "poisson"\nmean = 1\nvalues = [1]', None, "exactly one of"),
        ('frequency = {distribution = "poisson", mean = 2}', None, "needs a severity"),
        ('distribution = "poisson"\nmean = "1,234"', None, "ambiguous"),
        ("distribution = \u201cpoisson\u201d", None, "straight quotation marks"),
    ],
)
def test_slips_are_named(load, text, table, message):
    with pytest.raises(gs.InputError, match=message):
        load(text, table)


def test_an_unused_column_of_a_schedule_gets_a_warning(load):
    with pytest.warns(gs.ModelWarning, match="'Limt' is not used; did you mean 'limit'"):
        load('table = "schedule"', SCHEDULE.replace("Limit", "Limt"))


def test_lines_that_differ_only_in_punctuation_stay_apart(load):
    book = load('table = "year-loss"\nyears = 2\nline_column = "line"', "year,line,loss\n1,1-11,5\n2,11-1,7\n")
    assert book.names == ("1-11", "11-1")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*read as cp1252")
def test_the_file_as_editors_save_it(load, encoding):
    text = 'Name = "Bâtiment é"\r\nDistribution = "Log Normal"\r\nMEAN = 10\r\nCV = 0.5\r\n'
    book = load(text, head=HEAD.title().replace("\n", "\r\n"), encoding=encoding)
    assert (book.names, book.margins[0].std()) == (("Bâtiment é",), pytest.approx(5))


@pytest.mark.parametrize(
    "dependence",
    [
        'pmf = [0.4, "1/10", 0.1, 0.4]',
        "count_pmf = [0.4, 0.2, 0.4]",
        "p = 0.5\nnu = 0.6",
        'atoms = ["00", "10", "01", "11"]\nweights = [0.4, 0.1, 0.1, 0.4]',
        'p = 0.5\nlaw = "max-entropy"\n[[correlation]]\nspearman = 0.2',
    ],
)
def test_each_way_to_state_a_law(load, dependence):
    book = load('distribution = "poisson"\nmean = 1\ncount = 2', head=f"[dependence]\n{dependence}\n[[risk]]\n")
    assert_allclose(book.copula.law.pmf(), np.where(cube(2).sum(axis=1) == 1, 0.1, 0.4))


def test_a_bare_table_needs_p_only_for_several_columns(tmp_path):
    (path := tmp_path / "t.csv").write_text("A,B\n1,2\n3,8\n")
    alone = load_problem(path, "B", Dialect(), None, {})
    assert gs.evaluate(alone.portfolio(alone.law), "std")["value"].item() == pytest.approx(3)
    with pytest.raises(gs.InputError, match="'A' has no p"):
        load_problem(path, "A,B", Dialect(), None, {})
