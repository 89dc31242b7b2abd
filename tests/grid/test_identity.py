"""A store serves an experiment its own cells, and never another's."""

import json
import sqlite3
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.grid.earlier.revision_1 import take_apart_as_before
from gfgm_sim.grid.identity.digest import identify

# Each defines `cell`, whose result depends on K.
PROGRAMS = {
    "global list": "DATA = [K]\ndef cell(a): return DATA[0]",
    "global dict": "DATA = {'x': {'y': K}}\ndef cell(a): return DATA['x']['y']",
    "comprehension": "X = K\ndef cell(a): return sum([X for _ in range(a)])",
    "closure": "def make(x): return lambda a: x[0]\ncell = make([K])",
    "default": "def cell(a, *, x=(K,)): return x[0]",
    "partial": "import functools, pandas\ncell = functools.partial(lambda x, a: x.sum(), pandas.Series([K]))",
    "helper": "def helper(n): return helper(n - 1) if n else K\ndef cell(a): return helper(a)",
    "cached helper": "import functools\n@functools.cache\ndef helper(): return K\ndef cell(a): return helper()",
    "compiled helper": "import numba\n@numba.njit\ndef helper(): return K\ndef cell(a): return helper.py_func()",
    "decorated": "import contextlib\n@contextlib.contextmanager\ndef c(): yield K\n"
    "def cell(a):\n with c() as k: return k",
    "method": "class C:\n def __call__(self, a): return self.k\n @property\n def k(self): return K\ncell = C()",
    "slots": "class C:\n __slots__ = ('k',)\n def f(self, a): return self.k\nc = C()\nc.k = K\ncell = c.f",
    "dataclass": "import dataclasses as d\n@d.dataclass\nclass C:\n k: list = d.field(default_factory=lambda: [K])\n"
    "def cell(a): return C().k[0]",
    "named tuple": "import typing\nclass C(typing.NamedTuple):\n k: int = K\ndef cell(a): return C().k",
    "inner class": "def cell(a):\n class C:\n  k: int = K\n return C.k",
    "typed dict": "import typing\nclass C(typing.TypedDict):\n k: int\ndef cell(a): return C(k=K)['k']",
    "pydantic": "import pydantic\nclass C(pydantic.BaseModel):\n k: int = K\ndef cell(a): return C().k",
    "enum": "import enum\nclass E(enum.Enum):\n A = K\ndef cell(a): return E.A.value",
    "own module": "import types\nm = types.ModuleType('m')\nm.k = K\ndef cell(a): return m.k",
    "environment": "import os\nos.environ['GRID_K'] = str(K)\ndef cell(a): return int(os.environ['GRID_K'])",
    "long array": "import numpy as np\nx = np.zeros(5000)\nx[2500] = K\ndef cell(a): return np.sum(x)",
    "library function": "from numpy import min as f1, max as f2\nf = fK\ndef cell(a): return f([1, 2])",
}


def program(text, k):
    space = {"__name__": "__main__"}
    exec(text.replace("GRID_K", "GRID_k").replace("K", str(k)), space)
    return space["cell"]


@pytest.mark.parametrize("text", PROGRAMS.values(), ids=PROGRAMS)
def test_a_function_is_known_by_all_that_it_reads(text, tmp_path, monkeypatch):
    monkeypatch.setenv("GRID_k", "")
    assert gs.run_grid(program(text, 1), {"a": [1]}, store=tmp_path)["value"].item() == 1
    (stored,) = tmp_path.glob("*.nc")
    written = stored.stat().st_ino
    gs.run_grid(program("# Moved down a line.\n" + text, 1), {"a": [1]}, store=tmp_path)
    assert stored.stat().st_ino == written
    with pytest.raises(gs.InputError, match="another experiment"):
        gs.run_grid(program(text, 2), {"a": [1]}, store=tmp_path)


def scenarios(k):
    return gs.Discrete([0, 500 - k, 500 + k, 1000], [0.991, 0.004, 0.004, 0.001])


def copula(k):
    """Laws that differ in the third order alone."""
    return gs.GFGM(gs.bernoulli.from_nu("1/2", [0, 0, 0, k / 4]))


class Own(stats.rv_continuous):
    def _cdf(self, x, k):
        return x**k


VALUES = {
    "discrete": scenarios,
    "layer": lambda k: gs.Layer(gs.ZeroInflated(scenarios(k), 0.5), 1),
    "far limit": lambda k: gs.Layer(stats.expon(), 0, 100 + k),
    "copula": copula,
    "orientation": lambda k: gs.GFGM(gs.bernoulli.comonotone([0.3] * 2), k == 1),
    "names": lambda k: gs.Portfolio({f"risk {k}": stats.expon()}, gs.GFGM(gs.bernoulli.independent([0.5]))),
    "portfolio": lambda k: gs.Portfolio([stats.expon()] * 3, copula(k)),
    "total": lambda k: gs.total(gs.Portfolio([stats.expon()] * 3, copula(k))),
    "series": lambda k: pd.Series([1, 2], index=["a", f"b{k}"]),
    "table": lambda k: pd.DataFrame({"a": ["x", "y"], "b": [0.5, k]}),
    "data array": lambda k: xr.DataArray([1, 2], {"x": [0, k]}),
    "order": lambda k: dict.fromkeys("ab" if k == 1 else "ba", 1),
    "ninth digit": lambda k: stats.gamma(2 + k * 1e-9),
    "histogram": lambda k: stats.rv_histogram(([1, k], [0, 1, 2])),
    "listed": lambda k: stats.rv_discrete(values=([0, k], [0.5, 0.5])),
    "own family": lambda k: Own(a=0, b=1)(k),
    "other ends": lambda k: type(stats.uniform)(a=0.0, b=1 / k, name="uniform")(),
    "other ends of a count": lambda k: type(stats.poisson)(a=k - 1, name="poisson")(2),
    "random variable": lambda k: stats.Normal(mu=0, sigma=1) * k + 1,
    "made": lambda k: stats.make_distribution([stats.gamma, stats.lomax][k - 1])(**{"ac"[k - 1]: 3}),
    "mixture": lambda k: stats.Mixture([stats.Normal(), stats.Normal(mu=k, sigma=1)]),
}


@pytest.mark.parametrize("make", VALUES.values(), ids=VALUES)
def test_a_value_is_known_by_its_content_and_not_by_its_use(make):
    used = make(1)
    if isinstance(used, gs.Portfolio):
        used.cov()
    elif hasattr(used, "cdf") and not isinstance(used, gs.GFGM):
        used.cdf(0.5), used.mean()
    assert identify(used).unknown == []
    assert identify(used).content == identify(make(1)).content != identify(make(2)).content


def test_the_packages_objects_are_known_by_their_mathematics(monkeypatch):
    margin = scenarios(1)
    before = identify(margin).content
    margin.added_later = object()
    monkeypatch.setattr(gs.Discrete, "__module__", "gfgm_sim.elsewhere")
    assert identify(margin).content == before
    assert identify(gs.margin("gamma", shape=2, rate=1)).content == identify(stats.gamma(a=2.0)).content


SUBCLASSES = {
    "margin": "import gfgm_sim as gs\nclass M(gs.Discrete):\n def mean(self): return K\ncell = M([0, 1], [0.5, 0.5])",
    "attribute": "import gfgm_sim as gs\nclass M(gs.Discrete): pass\ncell = M([0, 1], [0.5, 0.5])\ncell.k = K",
    "law in a book": "import gfgm_sim as gs, numpy as np\nclass L(type(gs.bernoulli.independent([0.5]))):\n k = K\n"
    "cell = gs.Portfolio({'a': gs.Discrete([0, 1], [0.5, 0.5])}, gs.GFGM(L(np.array([0.5]))))",
}


@pytest.mark.parametrize("text", SUBCLASSES.values(), ids=SUBCLASSES)
def test_a_users_subclass_is_known_by_its_code_and_not_by_the_content_it_inherits(text):
    used = program(text, 1)
    used.cov() if isinstance(used, gs.Portfolio) else (used.ppf(0.7), used.std())
    assert identify(used).unknown == []
    assert identify(used).content == identify(program(text, 1)).content != identify(program(text, 2)).content


def test_what_cannot_be_read_is_said_and_never_reused(tmp_path):
    database = sqlite3.connect(":memory:")

    def cell(a):
        return database.execute("pragma user_version").fetchone()[0]

    for version in (1, 2):
        database.execute(f"pragma user_version = {version}")
        with pytest.warns(gs.ModelWarning, match="cannot tell whether the function, which uses a Connection"):
            assert gs.run_grid(cell, {"a": [1]}, store=tmp_path)["value"].item() == version
    database.close()


def test_a_function_may_keep_a_log_and_a_count(tmp_path):
    log, count = [], {"calls": 0}

    def cell(a):
        log.append(a)
        count["calls"] += 1
        print(a, file=sys.stderr)
        return a

    gs.run_grid(cell, {"a": [1, 2]}, store=tmp_path)
    log.append("resuming")
    gs.run_grid(cell, {"a": [1, 2, 3]}, store=tmp_path)
    assert (log, count) == ([1, 2, "resuming", 3], {"calls": 3})


def test_a_cell_is_computed_again_when_a_file_that_it_read_changes(tmp_path):
    axes, calls = {"name": ["a.csv", "b.csv"]}, []

    def cell(name):
        calls.append(name)
        return pd.read_csv(tmp_path / name)["loss"].sum()

    for name in axes["name"]:
        (tmp_path / name).write_text("loss\n1\n")
    gs.run_grid(cell, axes, store=tmp_path / "s")
    (tmp_path / "b.csv").write_text("loss\n2\n")
    assert gs.run_grid(cell, axes, store=tmp_path / "s")["value"].values.tolist() == [1, 2]
    assert calls == ["a.csv", "b.csv", "b.csv"]


def test_a_cells_warning_is_repeated_on_resuming(tmp_path):
    def cell(a):
        warnings.warn("few draws", gs.ModelWarning, stacklevel=1)
        return np.sqrt(a)

    for _ in range(2):
        with pytest.warns(gs.ModelWarning, match=r"few draws \(in 2 of 2 cells\)"):
            gs.run_grid(cell, {"a": [1, 2]}, store=tmp_path)


def test_an_experiment_file_is_known_by_the_table_that_it_reads(cli, tmp_path):
    (tmp_path / "e.toml").write_text(
        'measures = ["VaR"]\n[axes]\np = 0.5\nd = 3\n[simulation]\ndraws = 5000\nseed = 1\n'
        '[margins.m]\nfile = "m.csv"\ntable = "pmf"\ncolumn = "loss"\n'
    )
    for low, status in [(100, 0), (100, 0), (499, 2)]:
        (tmp_path / "m.csv").write_text(f"loss,probability\n0,0.991\n{low},0.004\n{1000 - low},0.004\n1000,0.001\n")
        done = cli("grid", tmp_path / "e.toml", "--out", tmp_path / "out")
        assert done.status == status
    assert "another margin 'm'" in done.err


@pytest.mark.parametrize(("end", "words"), [(0.5, "are reused"), (0.25, "computed again")])
def test_a_store_that_did_not_know_a_familys_ends_is_checked(tmp_path, end, words):
    def run(b):
        axes = {"m": {"short": type(stats.uniform)(a=0.0, b=b, name="uniform")()}}
        return gs.run_grid(lambda m: m.support()[1], axes, store=tmp_path)["value"].item()

    run(0.5)
    with pytest.raises(gs.InputError, match="another m"):
        run(0.25)

    manifest = json.loads((tmp_path / "experiment.json").read_text())
    del manifest["revision"]
    manifest["axes"]["m"] = [["short", identify(stats.uniform(), take_apart_as_before).content]]
    (tmp_path / "experiment.json").write_text(json.dumps(manifest))
    with pytest.warns(gs.ModelWarning, match=words):
        assert run(end) == end
    assert run(end) == end


def _copulas():
    pair = [[1, 0.25], [0.25, 1]]
    return [
        *(gs.Gaussian(pair), gs.Gaussian(np.eye(2)), gs.StudentT(pair, 4), gs.StudentT(pair, 5)),
        *(gs.Gaussian.one_factor(loading) for loading in ([0.5, 0.5], [0.5, 0.4], {"X2": 0.5, "X1": 0.4})),
        *(gs.Gaussian.sectors(sector, 0.5, between) for sector in ([1, 2], [1, 3]) for between in (0.1, 0.2)),
        *(gs.Gumbel(2, 2), gs.Gumbel(2, 3), gs.Gumbel(2, 2, survival=True), gs.Clayton(2, 2)),
    ]


def test_copulas_and_books_under_them_are_known_by_their_parameters():
    def identities():
        return [identify(each) for c in _copulas() for each in (c, gs.Portfolio([stats.expon()] * 2, c))]

    first = identities()
    assert first == identities()
    assert not any(each.unknown for each in first)
    assert len({each.content for each in first}) == len(first)


def test_cells_of_a_copula_that_an_earlier_release_could_not_read_are_computed_again(tmp_path):
    def run(rho):
        axes = {"copula": {"mine": gs.Gaussian([[1, rho], [rho, 1]])}}
        return gs.run_grid(lambda copula: copula.kendall()[0, 1], axes, store=tmp_path)["value"].item()

    run(0)
    (path,) = tmp_path.glob("*.json")
    unread = identify(gs.Gaussian(np.eye(2)), take_apart_as_before).content
    path.write_text(json.dumps(json.loads(path.read_text()) | {"revision": 1, "axes": {"copula": [["mine", unread]]}}))
    with pytest.warns(gs.ModelWarning, match="cannot tell whether the copula"):
        assert run(0.5) == pytest.approx(1 / 3)
    assert run(0.5) == pytest.approx(1 / 3)
    with pytest.raises(gs.InputError, match="another copula"):
        run(0.6)
