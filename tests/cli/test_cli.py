import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.oracles import FURTHER

SMALL = """
measures = ["VaR 0.9", "ES 0.9"]
[dependence]
p = "1/3"
law = "comonotone"
[simulation]
draws = 20_000
seed = 1
[[risk]]
name = "Motor"
distribution = "lognormal"
mean = 10
cv = 0.5
count = 2
"""


@pytest.fixture
def portfolio(tmp_path):
    def write(old="", new=""):
        assert old in SMALL
        (tmp_path / "p.toml").write_text(SMALL.replace(old, new) if old else SMALL, encoding="utf-8")
        return tmp_path / "p.toml"

    return write


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "gfgm_sim", "--help"], capture_output=True, text=True
    )
    assert "run" in done.stdout
    assert not any(f" {heavy}\n" in done.stderr for heavy in ("numba", "numpy", "scipy", "xarray"))


def test_the_example_is_the_one_in_examples_and_runs(cli, tmp_path):
    text = cli("example").out
    assert text == (Path(__file__).parents[2] / "examples" / "portfolio.toml").read_text()
    (tmp_path / "p.toml").write_text(text)
    done = cli("run", tmp_path / "p.toml", "--draws", "1e5")
    assert (done.status, done.err) == (0, "")
    assert all(word in done.out for word in ("Motor 3", "ES 0.99", "100,000 draws", "Passed", "direct form"))


def test_json_and_netcdf_agree_and_options_override_the_file(cli, portfolio, tmp_path):
    options = ["--law", "independent", "--survival", "--seed", 5, "--measure", "std", "--jobs", 2]
    result = cli("run", portfolio(), "--json", "--out", tmp_path / "out", *options).json
    stored = xr.load_dataset(tmp_path / "out" / "results.nc")
    assert result["measures"]["std"]["exact"] == stored["exact"].item() == pytest.approx(50**0.5)
    assert result["measures"]["std"]["allocation"] == pytest.approx({"Motor 1": 50**0.5 / 2, "Motor 2": 50**0.5 / 2})
    assert (result["passed"], result["warnings"], result["seed"], result["survival"]) == (True, [], 5, True)


def test_infinite_values_make_strict_json_and_a_warning(cli, portfolio):
    done = cli("run", portfolio('"lognormal"\nmean = 10\ncv = 0.5', '"pareto"\nshape = 0.8\nscale = 1'), "--json")
    assert done.json["measures"]["ES 0.9"]["exact"] == "inf"
    assert done.json["warnings"][0] in done.err


def test_without_a_law_the_ends_are_found_and_checked(cli, portfolio):
    result = cli("run", portfolio('law = "comonotone"'), "--json").json
    row, chosen = result["measures"]["ES 0.9"], cli("run", portfolio(), "--json").json["measures"]["ES 0.9"]
    assert row["envelope_lower"] < row["lower"] < row["upper"] == pytest.approx(chosen["exact"])
    assert result["passed"]
    assert abs(row["lower_z"]) < 4
    assert "ES 0.9, worst case" in cli("run", portfolio('law = "comonotone"')).out


def test_correlations_in_the_file_narrow_the_bounds(cli, portfolio):
    known = '[[correlation]]\nrisks = ["Motor 1", "Motor 2"]\npearson = 0\n[simulation]'
    result = cli("run", portfolio("[simulation]", known), "--measure", "std", "--json").json
    assert [result["measures"]["std"][side] for side in ("lower", "upper")] == pytest.approx([50**0.5] * 2)
    assert "lacks the stated correlations" in result["warnings"][0]
    done = cli("run", portfolio("[simulation]", "[[correlation]]\nspearman = [0.5, 1]\n[simulation]"))
    assert done.status == 2
    assert "can only lie between -0.12 and 0.24" in done.err


def test_disagreement_gives_status_1(cli, portfolio, monkeypatch):
    from gfgm_sim.sampling import tables

    honest = tables._fitted
    monkeypatch.setattr(tables, "_fitted", lambda kind: (table := honest(kind))._replace(cells=table.cells * 1.05))
    done = cli("run", portfolio())
    assert done.status == 1
    assert "FAILED" in done.out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("measures", "mesures", "unknown key 'mesures'; did you mean 'measures'?"),
        ("draws", "drows", "did you mean 'draws'?"),
        ("distribution", "distrbution", "did you mean 'distribution'?"),
        ("count", "cuont", "did you mean 'count'?"),
        ("mean", "maen", "did you mean 'mean'?"),
        ("lognormal", "lognromal", "did you mean 'lognormal'?"),
        ("comonotone", "comonotonic", "did you mean 'comonotone'?"),
        ("cv = 0.5", "cv = -1", "risk 1 ('Motor'): cv must be positive"),
        ("cv = 0.5", "cv = 0.5\nsd = 5", "needs exactly mean and sd, or"),
        ("cv = 0.5", "cv = 0,5", "decimal point"),
        ("cv = 0.5", "cv = nan", "finite"),
        ("cv = 0.5", 'cv = "__import__(1)"', "not a number"),
        ('"1/3"', "1/3", "in quotes"),
        ('"1/3"', "1.0", "strictly between 0 and 1"),
        ('p = "1/3"', "", "has no p"),
        ("VaR 0.9", "VaR 99", "write 0.99"),
        ("VaR 0.9", "VRa 0.9", "did you mean 'VaR'?"),
        ("count = 2", "count = 2.5", "risk 1 count: should be a valid integer"),
        ("count = 2", "count = 1e12", "the limit is 100,000"),
        ("20_000", "50", "at least 100 draws"),
        ("20_000", "1e15", "the limit is"),
        ("seed = 1", "seed = -1", "whole number"),
        ('law = "comonotone"', "nu = [9]", "negative probability"),
        ('law = "comonotone"', "pmf = [0.5, 0, 0, 0.5]", "leave p out"),
        ("measures", "format_version = 2\nmeasures", "this release reads 1"),
    ],
)
def test_a_slip_gets_one_line_and_status_2(cli, portfolio, old, new, words):
    done = cli("run", portfolio(old, new))
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err


def test_a_wrong_option_or_file_gets_one_line(cli, portfolio):
    assert "--draws" in cli("run", portfolio(), "--drws", 5).err
    done = cli("run", portfolio().with_name("p.tml"))
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "did you mean 'p.toml'?" in done.err


def test_the_danish_data(cli, danish_path):
    options = ["--columns", "Building,Contents,Profits", "--p", "1/2", "--law", "comonotone"]
    result = cli(
        "run", danish_path, *options, "--measure", "VaR 0.99", "--measure", "ES 0.99", "--json", "--seed", 1
    ).json
    expected = FURTHER["danish_fire"]
    for label, row in result["measures"].items():
        assert row["exact"] == pytest.approx(expected["comonotone"][label.replace(" ", "_")], abs=0.002)
    shares = list(result["measures"]["ES 0.99"]["allocation"].values())
    assert shares == pytest.approx(expected["comonotone"]["ES_0.99_allocation"], abs=0.002)
    assert result["passed"]
    for label, row in result["measures"].items():
        key = label.replace(" ", "_")
        assert [row["lower"], row["upper"]] == pytest.approx(expected["bounds"][key], abs=0.002)
        assert row["observed"] == pytest.approx(expected["observed_rows"][key], abs=0.002)
    assert "59.08, lies above the upper bound of 51.36" in result["warnings"][-1]


def test_results_never_overwrite_an_input(cli, tmp_path):
    (tmp_path / "risks.csv").write_text("a,b\n1,2\n3,1\n")
    done = cli("run", tmp_path / "risks.csv", "--columns", "a,b", "--p", "1/2", "--out", tmp_path)
    assert (done.status, (tmp_path / "risks.csv").read_text()) == (2, "a,b\n1,2\n3,1\n")


def test_options_replace_a_law_but_keep_its_p_and_reach_a_schedule(cli, portfolio, tmp_path):
    path = portfolio('p = "1/3"\nlaw = "comonotone"', "count_pmf = [0.75, 0, 0.25]")
    assert cli("run", path, "--law", "independent", "--json").json["risks"]["Motor 1"]["p"] == 0.25
    (tmp_path / "s.csv").write_text("name,distribution,mean,p\nA,poisson,3,0.2\n")
    path.write_text('[[risk]]\nfile = "s.csv"\ntable = "schedule"\n')
    assert cli("run", path, "--p", "0.9", "--json", "--draws", 2000).json["risks"]["A"]["p"] == 0.9
