"""Run the examples of the manual, in the order of each page, and hold its lists against the code."""

import doctest
import re
import shlex
from operator import attrgetter
from pathlib import Path

import matplotlib
import pytest

import gfgm_sim as gs
from gfgm_sim.margins.families import FAMILIES
from gfgm_sim.support import limits

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if "```" in text])
def test_the_examples_run(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    names = {}
    for kind, body in re.findall(r"^```(.*?)\n(.*?)^```", TEXTS[page], re.MULTILINE | re.DOTALL):
        if title := re.search(r'title="(.+)"', kind):
            Path(title[1]).write_text(body, encoding="utf-8")
        elif kind == "python":
            exec(body, names)
        elif kind == "pycon":
            test, report = doctest.DocTestParser().get_doctest(body, names, page, page, 0), []
            doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(
                test, out=report.append, clear_globs=False
            )
            assert not report, "".join(report)
            names = test.globs
        for line in re.findall(r"^gfgm-sim (.*)", body, re.MULTILINE) if kind == "sh" else []:
            command, _, target = line.partition(" > ")
            done = cli(*shlex.split(command, comments=True))
            assert done.status == 0, done.err
            if target:
                Path(target).write_text(done.out, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", TEXTS[page]):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_family_and_limit_is_listed():
    for name in set(gs.__all__) - {"__version__"}:
        assert getattr(gs, name)
        assert f"gs.{name}" in TEXTS["interface.md"]
    assert all(f"`{name}" in TEXTS["interface.md"] for name in gs.bernoulli.__all__ + gs.plot.__all__)
    for name, forms in FAMILIES.items():
        assert f"| `{name}` | {'; '.join(f'`{form}`' for form in forms)} |" in TEXTS["files.md"]
    stated = TEXTS["accuracy.md"].split("## Limits")[1]
    assert all(
        re.search(rf" {limit.most:,}[ ;]", stated) for limit in vars(limits).values() if isinstance(limit, limits.Limit)
    )


def test_each_result_of_the_paper_names_functions_and_tests_that_exist():
    table = TEXTS["paper.md"].split("## Where each result is")[1].split("\n## ")[0]
    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    functions, tests = re.findall(r"`gs\.([\w.]+)`", table), re.findall(r"`(test_\w+)`", table)
    assert functions
    assert tests
    assert all(callable(attrgetter(name)(gs)) for name in functions)
    assert [name for name in tests if f"def {name}(" not in sources] == []
