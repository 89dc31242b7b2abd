import base64
import csv
import re
import shlex
import shutil
from html import unescape

import pandas as pd
import pytest
import xarray as xr

from gfgm_sim.report.blocks import TextTable
from gfgm_sim.report.sections.base import Section

NAMES = ["<script>alert(1)</script>", "=1+1", "[bold]", "$x_1", "$a^$ {{7*7}}", "_火災\x1b[2J"]
RISKS = "".join(
    f'[[risk]]\nname = "{name.replace(chr(27), chr(92) + "u001b")}"\ndistribution = "gamma"\nmean = {k + 1}\ncv = 0.5\n'
    for k, name in enumerate(NAMES)
)
TEXT = (
    'measures = ["ES 0.95", "entropic 0.01"]\n[dependence]\np = 0.4\nlaw = "comonotone"\n'
    f"[simulation]\ndraws = 20000\n{RISKS}"
)
SHOWN = [name.replace("\x1b", r"\x1b") for name in NAMES]
BARE = ["--no-bounds", "--no-compare"]
pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from gfgm_sim.cli import main

    folder = tmp_path_factory.mktemp("report")
    (folder / "p.toml").write_text(TEXT, encoding="utf-8")
    with pytest.raises(SystemExit) as stop:
        main(["run", str(folder / "p.toml"), "--out", str(folder / "out"), "--seed", "1"])
    assert stop.value.code == 0
    return folder


def test_names_stay_text_in_the_tables_the_terminal_and_the_plots(folder, cli):
    assert list(xr.load_dataset(folder / "out" / "results.nc")["risk"].values) == NAMES
    with (folder / "out" / "risks.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["risk"] for row in csv.DictReader(file)] == [name.replace("=1", "'=1") for name in SHOWN]
    printed = cli("run", folder / "p.toml", "--seed", 1).out
    assert all(name in printed for name in SHOWN)
    assert "\x1b" not in printed
    images = re.findall(r"base64,([^\"]+)", (folder / "out" / "report.html").read_text(encoding="utf-8"))
    for image in images[-2:]:
        texts = re.findall(r">([^<]+)</text>", base64.b64decode(image).decode())
        assert set(SHOWN[1:]) <= set(map(unescape, texts))


@pytest.fixture(scope="module")
def browser():
    paths = [path for name in ("chromium", "chromium-browser", "google-chrome") if (path := shutil.which(name))]
    if not paths:
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=paths[0])


@pytest.mark.parametrize("width", [1280, 375])
def test_the_page_in_a_browser(folder, browser, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    events, address = [], (folder / "out" / "report.html").as_uri()
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    for event in ("dialog", "pageerror", "console"):
        page.on(event, lambda what: events.append(what))
    page.goto(address)
    assert events == [address]
    assert page.locator("script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 5
    assert set(SHOWN) <= set(page.locator("tbody th").all_inner_texts())
    exact = xr.load_dataset(folder / "out" / "results.nc")["exact"].values[0]
    assert page.locator(".big").first.inner_text() == f"{exact:.2f}"
    opening = page.locator(".opening")
    assert f"ES 0.95 is {exact:.2f}" in opening.inner_text()
    assert opening.bounding_box()["y"] < 200
    assert page.locator("h2").all_inner_texts()[:7] == [
        "The answer and its range",
        "With another p",
        "Diversification",
        "Allocations",
        "Return periods",
        "Plots",
        "Cross-check",
    ]


def test_the_reported_command_repeats_an_unseeded_run(cli, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("a,b\n1,0\n2,5\n0,1\n")
    cli(
        "run",
        tmp_path / "t.csv",
        "--columns",
        "a,b",
        "--p",
        0.3,
        "--measure",
        "std",
        "--draws",
        1000,
        "--out",
        tmp_path / "o",
    )
    first = {path.name: path.read_bytes() for path in (tmp_path / "o").glob("*.csv")}
    command = unescape(re.search(r"<pre>(.*?)</pre>", (tmp_path / "o" / "report.html").read_text(encoding="utf-8"))[1])
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    cli(*shlex.split(command)[1:])
    assert {path.name: path.read_bytes() for path in (tmp_path / "o").glob("*.csv")} == first
    assert len(first) == 6


def test_a_failed_run_leaves_earlier_results_whole(folder, cli, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    before = {path.name: path.read_bytes() for path in (folder / "out").iterdir()}
    monkeypatch.setattr("gfgm_sim.report.outputs.write_csv", full_disk)
    done = cli("run", folder / "p.toml", "--out", folder / "out", "--measure", "mean", "--seed", 1, *BARE)
    assert done.status == 2
    assert done.err.endswith("No space left on device; earlier results there are whole\n")
    assert {path.name: path.read_bytes() for path in (folder / "out").iterdir()} == before


class Smallest(Section):
    """Speaks only of books that have a std."""

    heading = "The smallest risk"
    table_names = ("smallest",)

    def terminal(self, analysis):
        return [TextTable("Smallest", ["risk"], [["<X1>"]])]

    def tables(self, analysis):
        return [pd.DataFrame({"risk": ["<X1>"]})]

    def json(self, analysis):
        return {"smallest": "<X1>"}

    def applies(self, analysis):
        return "std" in analysis.results["measure"]


def test_a_section_shows_in_every_form_or_leaves_no_trace(folder, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sections.SECTIONS", [Smallest()])
    for measure, shown in (("std", True), ("mean", False)):
        arguments = ["run", folder / "p.toml", "--measure", measure, "--seed", 1, "--draws", 1000, *BARE]
        assert ("<X1>" in cli(*arguments, "--out", tmp_path).out) == shown
        assert ("smallest" in cli(*arguments, "--json").json) == shown
        assert (tmp_path / "smallest.csv").exists() == shown
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert ("The smallest risk" in page, "&lt;X1&gt;" in page) == (shown, shown)
