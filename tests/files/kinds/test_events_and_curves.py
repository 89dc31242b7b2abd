"""Event loss tables and exceedance curves, from their files."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.errors import InputError, ModelWarning

PIWIND = Path(__file__).parents[4] / "shared" / "data" / "piwind"
needs_piwind = pytest.mark.skipif(not PIWIND.exists(), reason="needs ../shared/data/piwind")
EVENTS, BETA, CURVE = 'table = "event-loss"', 'table = "event-loss"\nuncertainty = "beta"', 'table = "exceedance"'
RMS = "EVENTID,RATE,PERSPVALUE,STDDEVI,STDDEVC,EXPVALUE\n1,0.5,60,3,2,500\n2,1.1,10,4,1,90\n1,0.5,40,4,5,300\n"
MELT = (
    "EventId,SummaryId,SampleType,EventRate,ChanceOfLoss,MeanLoss,SDLoss,MaxLoss,FootprintExposure\n"
    "1,1,1,0.1,0,50,0,200,900\n1,1,2,0.1,1,40,30,200,900\n"
)


@pytest.fixture
def margin_of(tmp_path):
    def load(keys, table):
        (tmp_path / "t.csv").write_text(table)
        head = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "t.csv"\n'
        (tmp_path / "book.toml").write_text(head + keys)
        (margin,) = gs.load_portfolio(tmp_path / "book.toml").margins
        return margin

    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        yield load


def test_the_rows_of_an_event_are_one_loss(margin_of):
    assert margin_of(EVENTS, "Event ID,Rate,Loss\n7,0.02,60\n7,0.02,40\n").ppf(0.99) == 100
    assert margin_of(EVENTS + '\nevent_column = ""', "Event ID,Rate,Loss\n7,0.02,60\n7,0.02,40\n").ppf(0.99) == 60


@pytest.mark.parametrize(
    ("keys", "table", "mean", "variance"),
    [
        (BETA, RMS, 61, 0.5 * (100**2 + (5 + 7) ** 2) + 1.1 * (10**2 + 5**2)),
        (EVENTS + '\nuncertainty = "none"', RMS, 61, 0.5 * 100**2 + 1.1 * 10**2),
        (BETA, MELT, 4, 0.1 * (40**2 + 30**2)),
        (BETA + "\nwhere = {SampleType = 1}", MELT, 5, 0.1 * 50**2),
        (BETA + '\nsd_column = "s"\nexposure_column = "top"', "rate,loss,s,top\n2,3,4,50\n", 6, 50),
        (BETA, "event,rate,mean,sd,exposure\nA,2,1,1,20\na,2,2,3,30\n", 6, 50),
        (BETA, "rate,mean,sd,exposure\n1,5,0,20\n1,20,0,20\n0,9,1,20\n1,0,0,0\n", 25, 425),
    ],
)
def test_the_moments_of_an_event_table(margin_of, keys, table, mean, variance):
    margin = margin_of(keys, table)
    assert_allclose([margin.mean(), margin.std() ** 2], [mean, variance], rtol=1e-9)


def test_unused_uncertainty_gets_one_warning(margin_of):
    with pytest.warns(ModelWarning, match='STDDEVI and STDDEVC is not used.*uncertainty = "beta"') as caught:
        margin_of(EVENTS, RMS)
    assert len(caught) == 1


def test_an_impossible_sd_is_lowered_and_the_mean_is_kept(margin_of):
    with pytest.warns(ModelWarning, match="2 of 3 events, first in row 3"):
        margin = margin_of(BETA, "rate,mean,sd,exposure\n1,5,0,20\n1,5,9,20\n1,20,1,20\n")
    assert_allclose([margin.mean(), margin.std() ** 2], [30, 25 + 5 * 20 + 400])


@pytest.mark.parametrize(
    "table",
    [
        "Return period,Loss\n10,5\n200,30\n1000,70\n",
        "Loss (USD),Return Period (years)\n70,1000\n5,10\n30,200\n30,200\n",
        "RP,OEP,AEP\n1-in-10,4,5\n1 in 200 years,20,30\n1:1000,60,70\n",
        "Exceedance probability,Loss\n10%,5\n0.5%,30\n1/1000,70\n",
        "EP (%),Loss\n10,5\n0.5,30\n0.1,70\n",
        "AEP;Loss\n0,1;5\n0,005;30\n0,001;70\n",
        "Type,RP,Loss\nOEP,10,1\nAEP,10,5\nAEP,200,30\nAEP,1000,70\nAEP TVaR,10,90\n",
    ],
)
def test_each_way_to_write_a_curve(margin_of, table):
    assert margin_of(CURVE, table).ppf([0.9, 0.995, 0.999]).tolist() == [5, 30, 70]


def test_bare_percentages_are_read_with_a_warning(margin_of):
    with pytest.warns(ModelWarning, match="read as percentages"):
        assert margin_of(CURVE, "probability,loss\n10,5\n0.5,30\n").ppf(0.995) == 30


@pytest.mark.parametrize(
    ("keys", "table", "message"),
    [
        (EVENTS, "EventId,Rate,Loss\n7,0.02,60\n7,0.03,40\n", "row 3.*0.03, but the same event has 0.02 in row 2"),
        (EVENTS, "EventId,Loss\n7,60\n", "no column of annual rates"),
        (EVENTS, "EventId,Rate,Loss,PerspCode\n7,1,60,GU\n7,1,40,GR\n", "perspectives 'GU', 'GR'"),
        (BETA, MELT.replace("0.1", "nan"), "holds no rates"),
        (BETA, "rate,loss,sd\n1,5,1\n", "set exposure_column"),
        (BETA, "rate,loss,exposure\n1,5,9\n", "set sd_column"),
        (BETA, "rate,loss,sd,exposure\n1,5,1,4\n", "row 2.*at least the mean"),
        (BETA, "rate,loss,sd,exposure\n1,5,-1,9\n", "row 2.*standard deviation that is not negative"),
        (CURVE, "RP,Loss\n10,5\n100,30\n50,40\n", "row 3.*row 4.*must not fall"),
        (CURVE, "RP,Loss\n0.5,5\n100,30\n", "row 2.*at least 1 year"),
        (CURVE, "RP,Loss\n100,30\n", "two return periods"),
        (CURVE, "RP,OEP\n10,5\n100,30\n", "occurrence curve"),
        (CURVE + '\ncolumn = "AEP TVaR"', "RP,AEP,AEP TVaR\n10,5,9\n100,30,40\n", "TVaR curve"),
        (CURVE, "Peril,RP,Loss\nA,10,5\nA,100,30\nB,10,6\nB,100,31\n", "several curves"),
    ],
)
def test_refusals(margin_of, keys, table, message):
    with pytest.raises(InputError, match=message):
        margin_of(keys, table)


@needs_piwind
def test_piwind(margin_of):
    ept = (PIWIND / "gul_S1_ept.csv").read_text()
    for keys, calculation in (("", "2"), ("\nwhere = {EPCalc = 1}", "1")):
        margin = margin_of(CURVE + keys, ept)
        points = [row.split(",")[3:] for row in ept.splitlines() if row.startswith(f"1,{calculation},3,")]
        periods, losses = np.array(points, float).T
        assert (margin.ppf(1 - 1 / periods) == losses).all()
        assert f"EPCalc {calculation}" in margin.description
        assert math.isfinite(margin.mean())
    with pytest.raises(InputError, match="occurrence curve"):
        margin_of(CURVE + "\nwhere = {EPType = 1}", ept)
    with pytest.raises(InputError, match="holds no rates"):
        margin_of(BETA, (PIWIND / "gul_S1_melt.csv").read_text())


@pytest.mark.parametrize(("parts", "sd"), [("50,0", 100), ("0,50", 200), ("30,20", 140), ("0,0", 200), (",", 200)])
def test_ord_s_parts_of_the_spread(margin_of, parts, sd):
    rows = "".join(f"1,{summary},2,0.1,100,50,{parts},1000\n" for summary in range(1, 5))
    margin = margin_of(
        BETA, "EventId,SummaryId,SampleType,EventRate,MeanLoss,SDLoss,SDLossInd,SDLossCor,MaxLoss\n" + rows
    )
    assert_allclose(margin.std() ** 2, 0.1 * (400**2 + sd**2), rtol=1e-9)
    if sd == 100:
        assert margin.ppf(0.995) == pytest.approx(657, abs=0.5)


def test_a_longer_column_beside_the_table(margin_of):
    table = "id,rate,loss,by_site\n1,0.1,50,5\n2,0.1,200,12\n,,,8\n"
    margin = margin_of(EVENTS, table)
    assert margin.mean() == pytest.approx(25)
    assert "left out the last 1 of its rows" in margin.description
    with pytest.warns(ModelWarning, match="'loss' end in row 3"):
        assert margin_of('column = "loss"', table).mean() == 125
    for faulty in (table + "3,0.1,9,\n", table.replace(",,,8", "3,0.1,,8")):
        with pytest.raises(InputError, match=r"row 4.*the cell is empty"):
            margin_of(EVENTS, faulty)


@pytest.mark.parametrize(
    ("name", "title", "loss", "refusal"),
    [
        ("gul_S1_leccalc_full_uncertainty_oep.csv", "", "loss", "file's name, this is an occurrence curve"),
        ("WindOEP2024.csv", "", "loss", "occurrence curve"),
        ("wind_AEP_TVaR.csv", "", "loss", "TVaR curve"),
        ("wind.csv", "Wind: OEP\n", "loss", "title, this is an occurrence curve"),
        ("gul_S1_leccalc_full_uncertainty_aep.csv", "", "loss", None),
        ("oep_and_aep.csv", "", "loss", None),
        ("wind_oep.csv", "", "AEP", None),
        ("groep.csv", "", "loss", None),
    ],
)
def test_a_curve_that_is_known_only_by_what_surrounds_it(tmp_path, name, title, loss, refusal):
    (tmp_path / name).write_text(f"{title}summary_id,type,return_period,{loss}\n1,2,10,5\n1,2,200,30\n")
    (book := tmp_path / "p.toml").write_text(
        f'[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "{name}"\n{CURVE}'
    )
    if refusal:
        with pytest.raises(InputError, match=refusal):
            gs.load_portfolio(book)
    else:
        assert gs.load_portfolio(book).margins[0].ppf(0.995) == 30
