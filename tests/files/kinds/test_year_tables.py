"""Year loss tables with samples and weights, ORD's period tables, ``where``, and columns that change a meaning."""

import itertools
import logging
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim.errors import InputError, ModelWarning
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect

PIWIND = Path(__file__).parents[4] / "shared" / "data" / "piwind"
needs_piwind = pytest.mark.skipif(not PIWIND.exists(), reason="PiWind's results are not in ../shared/data")
SPLT = "Period,PeriodWeight,EventId,SummaryId,SampleId,Loss\n"
MPLT = "Period,PeriodWeight,EventId,SummaryId,SampleType,MeanLoss,SDLoss\n"
ONE_EVENT = SPLT + "2,0.25,7,1,-1,100\n2,0.25,7,1,1,80\n2,0.25,7,1,2,120\n"
TWO_LINES = SPLT + "1,0.25,7,1,1,8\n1,0.25,7,1,2,16\n3,0.25,9,2,1,40\n1,0.25,7,2,-1,3\n"
YEAR_LOSS = 'table = "year-loss"\n'


@pytest.fixture
def load(tmp_path):
    """The problem of these entries on one table. A warning is an error unless the test expects it."""

    def problem(table, *entries):
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        risks = "".join(f'[[risk]]\nfile = "t.csv"\n{entry}\n' for entry in entries or [""])
        (tmp_path / "p.toml").write_text(f'[dependence]\np = 0.5\nlaw = "independent"\n{risks}', encoding="utf-8")
        return load_problem(tmp_path / "p.toml", None, Dialect(), None, {})

    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        yield problem


def law(problem, k=0):
    margin = problem.portfolio(problem.law).margins[k]
    return dict(zip(margin.values.tolist(), margin.probabilities.tolist(), strict=True))


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        (ONE_EVENT, "", {0: 0.75, 80: 0.125, 120: 0.125}),
        (ONE_EVENT, 'column = "Loss"', {0: 0.75, 80: 0.125, 120: 0.125}),
        (ONE_EVENT, YEAR_LOSS + 'years = 4\nyear_column = "Period"', {0: 0.75, 80: 0.125, 120: 0.125}),
        (ONE_EVENT, "where = {SampleId = -1}", {0: 0.75, 100: 0.25}),
        (ONE_EVENT, 'where = {"sample id" = "2.0"}', {0: 0.75, 120: 0.25}),
        (ONE_EVENT, "samples = 4", {0: 0.875, 80: 0.0625, 120: 0.0625}),
        (ONE_EVENT + "2,0.25,7,1,-4,nan\n", "", {0: 0.75, 80: 0.125, 120: 0.125}),
        (SPLT + "2,0.25,7,1,-1,100\n2,0.25,7,1,-5,900\n", "", {0: 0.75, 100: 0.25}),
        (SPLT + "1,0.9,1,1,1,10\n2,0.1,2,1,1,1000\n", "", {10: 0.9, 1000: 0.1}),
        (SPLT + "1,0.5,1,1,1,10\n1,0.5,2,1,1,5\n3,0.1,2,1,2,7\n", "", {0: 0.7, 7: 0.05, 15: 0.25}),
        (SPLT + "1,0.333333,1,1,1,10\n", "", {0: 2 / 3, 10: 1 / 3}),
        (SPLT + "1,0.003,1,1,1,10\n", "", {0: 0.997, 10: 0.003}),
        (SPLT + "1,0.25,1,1,1,10\n9,0.25,1,1,1,20\n", "", {0: 0.5, 10: 0.25, 20: 0.25}),
        (SPLT + "5,0.000033,1,1,1,10\n", "years = 30300", {0: 30299 / 30300, 10: 1 / 30300}),
        (SPLT + "5,0.00001,1,1,1,10\n", "samples = 1000", {0: 1 - 1e-8, 10: 1e-8}),
        (TWO_LINES, "where = {SummaryId = 2}", {0: 0.875, 40: 0.125}),
        (SPLT + "1,0.5,7,1.0,1,8\n2,0.5,7,2.0,1,9\n", "line = 2", {0: 0.5, 9: 0.5}),
        (TWO_LINES, "line = 2", {0: 0.875, 40: 0.125}),
        (TWO_LINES, 'line_column = ""', {0: 0.625, 8: 0.125, 16: 0.125, 40: 0.125}),
        (MPLT + "1,0.5,7,1,1,100,0\n1,0.5,7,1,2,90,0\n", "", {0: 0.5, 90: 0.5}),
        (MPLT + "1,0.5,7,1,1,100,0\n1,0.5,7,1,2,90,9\n", "where = {SampleType = 1}", {0: 0.5, 100: 0.5}),
        ("Year,PeriodWeight,Loss\n1,0.9,10\n2,0.1,1000\n", YEAR_LOSS + "years = 2", {10: 0.9, 1000: 0.1}),
        ("Year;W;Loss\n1;90%;10\n2;10%;1,5\n", YEAR_LOSS + 'weight_column = "W"', {1.5: 0.1, 10: 0.9}),
        ("Year,W,Loss\n1,0.5,10\n2,0.4,20\n", YEAR_LOSS + 'weight_column = "W"', {0: 0.1, 10: 0.5, 20: 0.4}),
        (
            "Year,Run,Loss\n1,a,8\n1,B,6\n1,b,1\n",
            YEAR_LOSS + 'years = 2\nsample_column = "Run"',
            {0: 0.5, 7: 0.25, 8: 0.25},
        ),
        ("Year,Run,Loss\n1,0,8\n1,1,6\n", YEAR_LOSS + 'years = 1\nsample_column = "Run"', {6: 0.5, 8: 0.5}),
        (
            "Peril,Loss\nWind,1\n wind ,2\nFlood,x\nHail,3\n",
            'where = {peril = ["WIND", "hail"]}',
            dict.fromkeys([1, 2, 3], 1 / 3),
        ),
        ("Level;Loss\n0,5;1\n0,25;2\n", "where = {Level = 0.5}", {1: 1}),
        ("On,value,probability\nTRUE,1,1\nFALSE,2,1\n", 'table = "pmf"\nwhere = {on = true}', {1: 1}),
    ],
)
def test_a_table_gives_its_law_without_a_warning(load, table, keys, expected):
    assert law(load(table, keys)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("equal", [True, False])
def test_a_random_table_agrees_with_adding_up_by_hand(load, equal):
    rng = np.random.default_rng(3)
    weights = np.full(8, 0.125) if equal else rng.multinomial(1000, [1 / 8] * 8) / 1000
    rows, totals = [], defaultdict(float)
    for period, event, line, sample in itertools.product(range(1, 8), (1, 2), (1, 2), (-2, -1, 1, 2, 3)):
        if rng.random() < 0.5:
            loss = int(rng.integers(1, 9))
            rows.append(f"{period},{weights[period - 1]:f},{event},{line},{sample},{loss}\n")
            totals[line, period, sample] += loss
    problem = load(SPLT + "".join(sorted(rows, key=lambda row: row.split(",")[3])), 'name = "Wind"')
    assert list(problem.portfolio(problem.law).names) == ["Wind 1", "Wind 2"]
    outcomes = list(itertools.product(range(1, 9), (1, 2, 3)))
    for line in (1, 2):
        expected = defaultdict(float)
        for period, sample in outcomes:
            expected[totals[line, period, sample]] += weights[period - 1] / 3
        assert law(problem, line - 1) == pytest.approx(expected)
    if equal:
        assert sorted(problem.observed.tolist()) == sorted([totals[1, *at], totals[2, *at]] for at in outcomes)
    else:
        assert problem.observed is None


def test_entries_line_up_only_where_their_rows_are_the_same_outcomes(load):
    by_line = load(TWO_LINES, 'name = "A"\nwhere = {SummaryId = 1}', 'name = "B"\nwhere = {SummaryId = 2}')
    assert sorted(by_line.observed.sum(axis=1)) == [0] * 5 + [8, 16, 40]
    assert load(ONE_EVENT, 'name = "A"\nwhere = {SampleId = 1}', 'name = "B"\nwhere = {SampleId = 2}').observed is None
    plain = "Kind,Loss\na,1\nb,2\na,3\nb,4\n"
    assert load(plain, 'name = "A"\nwhere = {Kind = "a"}', 'name = "B"\nwhere = {Kind = "b"}').observed is None


def test_columns_of_one_file_settle_each_other_s_decimal_mark(load):
    assert law(load("A;B\n1,234;2,5\n", 'column = "A"', 'column = "B"')) == {1.234: 1}


@pytest.mark.parametrize(
    ("table", "keys", "warning", "expected"),
    [
        (SPLT + "1,0.5,7,1,1,8\n1,0.5,7,1,4,8\n", "", "others are taken to have no loss", {0: 0.75, 8: 0.25}),
        (SPLT + "".join(f"{k},0.025,7,1,7,8\n" for k in range(1, 31)), "", "only those", {0: 0.25, 8: 0.75}),
        (SPLT + "29990,0.000033,1,1,1,3\n", "", "30,000 are taken", {0: 29999 / 30000, 3: 1 / 30000}),
        (SPLT + "1,0.666667,1,1,1,1\n2,0.166667,1,1,1,2\n3,0.166667,1,1,1,2\n", "", "scaled", {1: 2 / 3, 2: 1 / 3}),
        ("Year,W,Loss\n1,3,1\n2,1,2\n", YEAR_LOSS + 'years = 2\nweight_column = "W"', "scaled", {1: 0.75, 2: 0.25}),
        (MPLT + "1,0.5,7,1,2,90,9\n", "", "'SDLoss'.*understates", {0: 0.5, 90: 0.5}),
        (ONE_EVENT, "where = {SampleId = [1, 3]}", "no row in which SampleId is 3", {0: 0.875, 80: 0.125}),
    ],
)
def test_an_assumption_is_warned_of(load, table, keys, warning, expected):
    with pytest.warns(ModelWarning, match=warning):
        assert law(load(table, keys)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (ONE_EVENT, "where = {SampleId = 5}", "no row in which SampleId is 5; it has -1, 1, 2"),
        (TWO_LINES, "where = {SampleId = 2, SummaryId = 2}", "no row in which SampleId is 2 and SummaryId is 2"),
        (ONE_EVENT, "where = {SampleId = [-1, 1]}", "-1 stands alone"),
        (ONE_EVENT + "2,0.25,7,1,-2,9\n", "where = {SampleId = -2}", "cannot be taken for losses"),
        (ONE_EVENT, "where = {SampleIx = 1}", "did you mean 'SampleId'"),
        (ONE_EVENT, "years = 5", "weight 0.25, but years = 5"),
        (ONE_EVENT, "samples = 1", "has 2 samples"),
        (ONE_EVENT, 'table = "losses"\ncolumn = "Loss"', "is a period loss table"),
        (ONE_EVENT + "2,0.5,8,1,1,9\n", "", "row 5.*a year has one weight"),
        (SPLT + "1,0.9,1,1,1,10\n2,0.3,2,1,1,10\n", "", "sum to 1.2"),
        (SPLT + "1,0.000000,1,1,1,10\n", "", "set years"),
        (MPLT + "1,0.5,7,1,1,100,0\n1,0.5,7,1,2,90,0\n", "where = {SampleType = [1, 2]}", "two estimates"),
        ("EventId,SummaryId,Quantile,Loss\n1,1,0.5,9\n", 'column = "Loss"', "QELT"),
        ("SummaryId,SampleId,EPType,ReturnPeriod,Loss\n1,1,3,10,9\n", "", "PSEPT"),
        ("summary_id,type,mean,standard_deviation\n1,1,5,2\n", 'column = "mean"', "average annual"),
        ("event_id,item_id,sidx,loss\n1,1,-1,5\n", 'column = "loss"', "samples of each event"),
        ("Return period (years),Loss\n10,5\n100,9\n", 'column = "Loss"', 'a curve.*table = "exceedance"'),
        ("EP,Loss\n10%,5\n1%,9\n", 'column = "Loss"', "a curve"),
        ("Year,Quantile,Loss\n1,.1,2\n1,.9,8\n2,.1,3\n2,.9,7\n", YEAR_LOSS + "years = 2", "quantiles for each Year"),
        ("Year,Metric,Loss\n1,mean,2\n1,sd,8\n", YEAR_LOSS + "years = 2", "a table of statistics"),
        ("Percentile,Loss\n50,5\n99,9\n", 'column = "Loss"', "a curve"),
        ("EVENTID,RATE,PERSPVALUE,STDDEVI\n1,0.1,5,2\n", 'column = "PERSPVALUE"', 'table = "event-loss"'),
        ("Statistic,Loss\nMean,5\nStd Dev,9\n", 'column = "Loss"', "a table of statistics"),
        ("Region,AAL,SD\nNorth,5,9\n", 'column = "AAL"', "a table of statistics"),
    ],
)
def test_what_cannot_be_losses_is_refused(load, table, keys, message):
    with pytest.raises(InputError, match=message):
        load(table, keys)


@pytest.mark.parametrize(
    "column",
    ["Sample", "Sim No.", "Trial", "Weight", "Year_Weight", "PERSPCODE", "Financial Perspective", "Percentile",
     "Statistic", "STDDEVC", "Std. Dev.", "GrossSD", "standard_deviation", "Loss SD"],
)  # fmt: skip
@pytest.mark.parametrize(
    "keys", ['column = "Loss"', YEAR_LOSS + "years = 2", 'table = "pmf"\ncolumn = "Loss"\nprobability_column = "P"']
)
def test_a_suspect_column_is_named_unless_where_uses_it(load, column, keys):
    table = f"Year,{column},Loss,P\n1,1,5,0.5\n2,1,7,0.5\n"
    with pytest.warns(ModelWarning, match=f"the column '{column}'"):
        load(table, keys)
    assert law(load(table, f'{keys}\nwhere = {{"{column}" = 1}}')) == {5: 0.5, 7: 0.5}


def test_ordinary_tables_stay_quiet(load):
    ordinary = "Simulation,Date,Type,Rate,Status,State,Net,Loss\n1,x,a,1,open,NY,1,5\n2,y,b,1,shut,NJ,1,7\n"
    assert law(load(ordinary, 'column = "Loss"')) == {5: 0.5, 7: 0.5}
    assert law(load("EP,Loss\n120,5\n130,7\n", 'column = "Loss"')) == {5: 0.5, 7: 0.5}


def test_a_sample_with_its_return_periods_is_no_curve(load):
    ranked = "Return Period,Loss\n" + "".join(f"{40 / k:.2f},{41 - k}\n" for k in range(1, 41))
    with pytest.warns(ModelWarning, match="'Return Period'"):
        assert law(load(ranked, 'column = "Loss"')) == pytest.approx(dict.fromkeys(range(1, 41), 1 / 40))


def test_the_note_reaches_python_users(load, caplog):
    with caplog.at_level(logging.INFO, "gfgm_sim"):
        problem = load(TWO_LINES)
    (note,) = problem.notes
    assert all(part in note for part in ("t.csv", "4 years", "2 equally likely samples", "2 lines", "left out 1 row"))
    assert caplog.messages == [note]
    assert problem.portfolio(problem.law).margins[0].description == note


def test_the_example_has_the_mean_of_its_rows():
    book = gs.load_portfolio(Path(__file__).parents[3] / "examples" / "year_losses.toml")
    assert list(book.names) == ["Wind 1", "Wind 2", "Hail"]
    assert book.margins[2].mean() == pytest.approx((0.2 * 29.75 + 0.1 * 110.75 + 0.02 * 550.75) / 2)


def test_the_command_line_takes_a_period_table_and_fit_says_what_it_is(cli, tmp_path):
    (path := tmp_path / "wind.csv").write_text(ONE_EVENT)
    done = cli("run", path, "--measure", "mean", "--draws", 2000, "--seed", 1, "--json")
    assert done.json["measures"]["mean"]["exact"] == pytest.approx(25)
    (two := tmp_path / "two.csv").write_text(TWO_LINES)
    assert "has 2 lines" in cli("run", two).err
    assert "period loss table" in cli("fit", path, "--columns", "Loss,EventId", "--out", tmp_path).err


@needs_piwind
@pytest.mark.parametrize(
    ("name", "keys", "mean", "shortfall"),
    [
        ("splt", "", 231_395.02, 4_731_354),
        ("mplt", "", 231_395.02, 4_731_354),
        ("splt", "where = {SampleId = -1}", 235_819.24, 4_496_160),
        ("mplt", "where = {SampleType = 1}", 235_819.24, 4_496_160),
    ],
)
def test_piwind_gives_the_figures_of_its_own_palt_and_ept(load, name, keys, mean, shortfall):
    problem = load((PIWIND / f"gul_S1_{name}.csv").read_text(), keys)
    values = gs.evaluate(problem.portfolio(problem.law), ["mean", "ES 0.995"])["value"].values
    assert values[0] == pytest.approx(mean, abs=0.01)
    assert values[1] == pytest.approx(shortfall, abs=0.5)


@needs_piwind
@pytest.mark.parametrize("name", ["selt", "melt", "qplt", "ept", "palt"])
def test_piwind_s_statistics_are_never_losses(cli, name):
    path, column = PIWIND / f"gul_S1_{name}.csv", "MeanLoss" if name in ("melt", "palt") else "Loss"
    for arguments in (["run"], ["run", "--columns", column], ["fit", "--columns", f"{column},SummaryId"]):
        done = cli(*arguments, path, "--p", "1/2")
        assert done.status == 2
        assert name.upper() in done.err
        assert "period loss table" in done.err


@pytest.mark.parametrize("year", ["YearID", "PeriodId", "Period", "Sim Year", "year_no"])
def test_the_years_are_found_under_their_usual_names(load, year):
    assert law(load(f"Wind\n{year},Loss\n1,5\n1,2\n", YEAR_LOSS + "years = 2")) == {0: 0.5, 7: 0.5}


def test_a_period_table_with_period_id(load):
    assert law(load(ONE_EVENT.replace("Period,", "PeriodId,"))) == {0: 0.75, 80: 0.125, 120: 0.125}
    with pytest.raises(InputError, match="set year_column to one of Accident year, Event year"):
        load("Accident year,Event year,Loss\n1,2,5\n", YEAR_LOSS + "years = 2")
