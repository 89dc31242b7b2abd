import dataclasses
import re

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import plain_uniforms


def heavy(uniforms):
    return stats.lognorm(0.8).ppf(uniforms)


def student_rows():
    draws = stats.multivariate_t(shape=np.where(np.eye(4), 1, 0.3), df=4).rvs(4000, random_state=1)
    return heavy(stats.t(4).cdf(draws))


def test_a_student_tail_is_understated_by_the_percentage_that_is_named():
    data = student_rows()
    with pytest.warns(gs.ModelWarning) as caught:
        found = gs.fit(data, family="tree", measures=["ES 0.99", "VaR 0.3", "std"])
    own = np.sort(data.sum(axis=1))[-40:].mean()
    shortfall = 1 - gs.evaluate(found.portfolio, "ES 0.99")["value"].item() / own
    sentence = f"understates the tail: its ES 0.99 of the total is {shortfall:.0%} below"
    assert any(sentence in str(warning.message) for warning in caught)
    assert sentence in repr(found)
    assert found.diagnostics["understated"].values.tolist() == [True, False, False]

    assert found.comparison.identical(dataclasses.replace(found).comparison)
    table = found.comparison.sel(measure="ES 0.99")
    assert table["observed"] == pytest.approx(own)
    assert table["value"].sel(copula="comonotone") == pytest.approx(np.sort(data, 0)[-40:].mean(0).sum(), rel=0.03)
    assert table["value"].sel(copula="GFGM") < table["value"].sel(copula="Student 4")


@pytest.mark.parametrize("seed", range(3))
def test_few_rows_from_the_family_itself_raise_no_warning(seed):
    data = heavy(plain_uniforms(B.comonotone([0.8] * 3), False, 400, np.random.default_rng(seed)))
    assert not gs.fit(data, 0.8, False).diagnostics["understated"].any()


def test_the_command_shows_the_comparison(cli, tmp_path):
    np.savetxt(tmp_path / "losses.csv", student_rows(), "%.3f", ",", header="a,b,c,d", comments="")
    command = ["fit", tmp_path / "losses.csv", "--columns", "a,b,c,d", "--p", 0.5, "--out", tmp_path]
    command += ["--measure", "ES 0.99"]
    shown, first = cli(*command).out, cli(*command, "--json").json
    assert all(words in shown for words in ("the rows themselves", "Student 4", "understates the tail"))
    simulated, own = first["comparison"]["copulas"]["GFGM"]["ES 0.99"], first["measures"]["ES 0.99"]
    assert simulated["value"] == pytest.approx(own["fitted"], abs=4 * simulated["stderr"])
    assert own["understated"]
    added_up = np.sort(student_rows().round(3), axis=0)[-40:].mean(axis=0).sum()
    assert re.search(rf"comonotone +{added_up:.5g} +not simulated", shown)


def test_a_run_warns_of_an_understated_tail_as_the_fit_did(cli, tmp_path):
    np.savetxt(tmp_path / "losses.csv", student_rows()[:2000].round(), "%d", ",", header="a,b,c,d", comments="")
    options = ["--measure", "ES 0.99", "--json"]
    fitted = cli("fit", tmp_path / "losses.csv", "--columns", "a,b,c,d", "--p", 0.5, "--out", tmp_path, *options).json
    run = cli("run", fitted["portfolio"], "--no-compare", "--draws", 10_000, "--seed", 1, *options).json
    assert "understates the tail" in fitted["warnings"][0]
    assert run["warnings"] == [each.replace("this family", "the chosen law") for each in fitted["warnings"]]


def test_a_column_of_totals_is_named():
    lines = heavy(np.random.default_rng(1).random((100, 2)))
    data = {"a": lines[:, 0], "all": lines.sum(axis=1).round(3), "b": lines[:, 1]}
    with pytest.warns(gs.ModelWarning) as caught:
        gs.fit(data, 0.5, measures="mean")
    assert "'all' is the sum of the others" in str(caught[0].message)


def test_a_level_too_far_for_the_comparison_is_left_out_by_name():
    data = heavy(plain_uniforms(B.comonotone([0.8] * 2), False, 400, np.random.default_rng(1)))
    table = gs.fit(data, 0.8, False, measures=["VaR 0.9999999", "mean"]).comparison
    assert table["value"].isnull().all("copula").values.tolist() == [True, False]
    assert "VaR 0.9999999" in table.attrs["note"]
