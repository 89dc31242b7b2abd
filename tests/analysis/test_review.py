"""A capital review from a portfolio file, against every joint outcome of a small book."""

import itertools
from html import unescape

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.analysis import routes

VALUES = {"Fire": [0, 3, 10], "Flood": [1, 4, 20], "<b>Hail": [0, 2, 7]}
CHANCES = [0.7, 0.23, 0.07]
RISKS = "".join(f'[[risk]]\nname = "{name}"\nvalues = {x}\nprobabilities = {CHANCES}\n' for name, x in VALUES.items())
LAW = 'dependence = {p = 0.5, law = "comonotone"}\n'
HEAD = 'measures = ["ES 0.9", "PH 0.5"]\nsimulation = {draws = 20000, seed = 1}\n'
COVER = '[[cover]]\nname = "=Stop"\nattachment = 8\nlimit = 15\nshare = "80%"\n'
STRESS = '[[stress]]\nname = "<i>Wet"\nrisk = "Flood"\nabove = 2\n'
REVIEW = f"{HEAD}return_periods = [5, 50]\n{LAW}{RISKS}{COVER}{STRESS}"
LOSSES = np.array(list(itertools.product(*VALUES.values())), float)
TOTALS = LOSSES.sum(axis=1)
BENDS = {"mean": lambda s: s, "ES 0.9": lambda s: np.minimum(s / 0.1, 1), "PH 0.5": np.sqrt}
pytestmark = pytest.mark.xdist_group("review")


def joint_chances():
    """With p = 1/2, all three uniforms are the smaller of two, or all three are the larger."""
    edges = np.cumsum([0, *CHANCES])
    states = [np.diff(edges**2), np.diff(1 - (1 - edges) ** 2)]
    return sum(np.einsum("i,j,k", state, state, state).ravel() for state in states) / 2


def distorted(losses, chances, bend):
    steps = np.unique([0, *losses])
    return np.diff(steps) @ bend(np.array([chances[losses > step].sum() for step in steps[:-1]]))


@pytest.fixture
def write(tmp_path):
    def write(text, name="p.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    (folder / "p.toml").write_text(REVIEW)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
        results = gs.analyse(folder / "p.toml", out=folder)
    xr.testing.assert_identical(results, xr.load_dataset(folder / "results.nc"))
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return xr.load_dataset(folder / "results.nc")


@pytest.mark.parametrize("label", BENDS)
def test_covers_and_stresses_are_those_of_the_outcomes(results, label):
    chances, ceded, is_wet = joint_chances(), 0.8 * (TOTALS - 8).clip(0, 15), LOSSES[:, 1] > 2
    expected = [distorted(part, chances, BENDS[label]) for part in (TOTALS, ceded, TOTALS - ceded)]
    row = results.sel(figure=label, cover="=Stop", stress="<i>Wet")
    assert row["cover_exact"].sel(basis=["gross", "ceded", "net"]).values == pytest.approx(expected)
    assert row["stress_exact"].item() == pytest.approx(distorted(TOTALS, chances * is_wet / 0.3, BENDS[label]))
    assert row["stress_allocation"].sum().item() == pytest.approx(row["stress_exact"].item())
    assert row["stress_probability"].item() == pytest.approx(0.3)
    assert results["passed"]


def test_diversification_and_return_periods_are_those_of_the_outcomes(results):
    chances = joint_chances()
    alone = [distorted(losses, chances, np.sqrt) for losses in LOSSES.T]
    row = results.sel(measure="PH 0.5")
    assert row["standalone"].values == pytest.approx(alone)
    assert row["diversification"].item() == pytest.approx(sum(alone) - distorted(TOTALS, chances, np.sqrt))
    row = results.sel(return_period=5)
    bends = [lambda s: s > 0.2, lambda s: np.minimum(5 * s, 1)]
    assert row["period_exact"].values == pytest.approx([distorted(TOTALS, chances, bend) for bend in bends])
    assert list(row["period_standalone"].values) == [3, 4, 2]


def test_every_output_has_the_figures_and_names_stay_text(folder, results, cli):
    net = results["cover_exact"].sel(basis="net", figure="ES 0.9").item()
    wet = results["stress_allocation"].sel(figure="ES 0.9", risk="Fire").item()
    printed = cli("run", folder / "p.toml", "--json").json
    assert printed["covers"]["=Stop"]["net"]["measures"]["ES 0.9"]["exact"] == net
    assert printed["stresses"]["<i>Wet"]["measures"]["ES 0.9"]["allocation"]["Fire"] == wet
    assert printed["return_periods"]["5"]["standalone"]["Flood"] == 4
    covers = pd.read_csv(folder / "cover_figures.csv", index_col=["cover", "basis", "measure"])
    assert covers["exact"]["'=Stop", "net", "ES 0.9"] == pytest.approx(net)
    shares = pd.read_csv(folder / "stress_allocations.csv", index_col=["measure", "risk"])
    assert shares["allocation"]["ES 0.9", "Fire"] == pytest.approx(wet)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<i>Wet" not in page
    assert "<b>Hail" not in page
    for text in (unescape(page), cli("run", folder / "p.toml").out):
        assert "=Stop: 80% of 15 in excess of 8" in text
        assert "<i>Wet: Flood exceeds 2. Its probability is 0.3" in text
        assert f"{net:.5g}" in text


@pytest.mark.parametrize(
    ("function", "entry"),
    [("evaluate_cover_by", COVER), ("evaluate", STRESS), ("evaluate", "")],
)
def test_a_wrong_exact_value_of_any_topic_fails_the_run(function, entry, write, monkeypatch):
    right, periods = getattr(routes, function), [] if entry else [5]

    def wrong(*arguments, **options):
        exact = right(*arguments, **options)
        return exact.assign(value=1.1 * exact["value"])

    monkeypatch.setattr(routes, function, wrong)
    assert not gs.analyse(write(f"{HEAD}return_periods = {periods}\n{LAW}{RISKS}{entry}"), "ES 0.9")["passed"]


def test_the_spellings_of_a_stress_mean_the_same(write):
    spellings = [
        'risk = ["fire", "FLOOD"]\nabove = [3, 4]',
        'risks = ["Fire", "Flood"]\n"Return period" = 5',
        'above = {Fire = "1-in-5", Flood = 4}',
        'above = {Fire = 3}\nreturn_period = {Flood = "5 years"}',
        'risk = "Fire"\nvalue = 3\n[[stress.condition]]\nrisk = "Flood"\nexceeds = 4',
    ]
    results = gs.analyse(write(HEAD + LAW + RISKS + "".join(f"[[stress]]\n{each}\n" for each in spellings)), "mean")
    both = joint_chances() * (LOSSES[:, 0] > 3) * (LOSSES[:, 1] > 4)
    assert results["stress_probability"].values == pytest.approx(both.sum())
    assert results["stress_exact"].values == pytest.approx(both @ TOTALS / both.sum())


def test_a_return_period_at_the_greatest_loss_takes_the_years_that_have_it(write):
    with pytest.warns(gs.ModelWarning, match="'Fire' never exceeds its 1-in-200 loss of 10"):
        results = gs.analyse(write(f'{HEAD}{LAW}{RISKS}[[stress]]\nrisk = "Fire"\nreturn_period = 200'), "mean")
    assert results["stress_probability"].item() == pytest.approx(0.07)


def test_one_risk_needs_no_law_for_a_layer_between_return_periods(write):
    text = 'dependence.p = 0.5\nrisk = {distribution = "exponential", mean = 1}\n'
    results = gs.analyse(write(f'{HEAD}{text}[cover]\nretention = "1-in-10"\nexhaustion = "1 in 50"'), "mean")
    assert results["cover_exact"].sel(basis="ceded").item() == pytest.approx(1 / 10 - 1 / 50, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "entry", "message"),
    [
        (LAW, STRESS.replace("Flood", "Flod"), r"stress 1 \('<i>Wet'\): there is no risk named 'Flod'; did you mean"),
        (LAW, STRESS.replace("= 2", "= 20"), "stress '<i>Wet': .*Flood"),
        (LAW, STRESS + "return_period = 5", "only one of above or return_period"),
        (LAW, STRESS.replace("above = 2", "return_period = 0.995"), "a return period is in years"),
        (LAW, STRESS.replace("2", '"99%"'), "give an amount, or a return period"),
        (LAW, STRESS + STRESS, "another stress has this name"),
        (LAW, "[[stress]]", "has no condition"),
        (LAW, COVER.replace('"80%"', "80"), "share must be above 0 and at most 1"),
        (LAW, COVER + "exhaustion = 30", "either limit"),
        (LAW, COVER.replace("limit = 15", "exhaustion = 5"), "exhaustion, at 5, must lie above attachment"),
        (LAW, '[[risk]]\nfile = "p.toml"', "p.toml holds itself"),
        ("dependence.p = 0.5\n", COVER, "a cover needs a law"),
        ("dependence.p = 0.5\n", STRESS, "a stress needs a law"),
    ],
)
def test_refusals_name_the_cause(law, entry, message, write):
    with pytest.raises(gs.InputError, match=message):
        gs.analyse(write(HEAD + law + RISKS + entry), "mean")


def test_a_portfolio_file_is_one_risk_of_a_group(write):
    law, risk = LAW.replace("comonotone", "independent"), '[[risk]]\ndistribution = "exponential"\nmean = 1\n'
    write(f"{law}{risk}count = 2", "north.toml")
    group = gs.load_portfolio(write(f'{law}{risk}[[risk]]\nfile = "north.toml"'))
    assert group.names == ("X1", "north")
    assert gs.evaluate(group, "VaR 0.9", rtol=1e-3)["value"].item() == pytest.approx(stats.gamma(3).ppf(0.9), rel=1e-3)


def test_what_was_not_asked_for_stays_out_of_the_terminal(write, cli):
    done = cli("run", write(HEAD + LAW + RISKS))
    assert "What diversification saves" in done.out
    assert not any(word in done.out + done.err for word in ("years", "stress", "ceded"))


@pytest.mark.parametrize("method", ["importance", "stratified", "sobol"])
def test_every_method_checks_covers_stresses_and_short_return_periods(write, cli, method):
    text = REVIEW.replace("[5, 50]", "[1.5, 50]").replace('"PH 0.5"', '"std"')
    printed = cli("run", write(text), "--method", method, "--json").json
    assert printed["passed"]
    ceded = printed["covers"]["=Stop"]["ceded"]["measures"]["mean"]
    truth = joint_chances() @ (0.8 * (TOTALS - 8).clip(0, 15))
    assert abs(ceded["simulated"] - truth) < 4 * ceded["stderr"] < 0.1 * truth
