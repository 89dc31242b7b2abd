import numpy as np
import xarray as xr

import gfgm_sim as gs
from experiments import paper, study


def test_every_figure_of_the_paper_is_reproduced(tmp_path, capsys):
    assert paper.main(["--out", str(tmp_path), "--draws", "50000"])
    printed = capsys.readouterr().out
    assert (printed.count("misprint for"), printed.count("DIFFERS")) == (4, 0)
    assert (tmp_path / "contributions.png").stat().st_size > 10_000
    assert not paper.Entry("the misprint", 1189.2721, 1187.9935, 1e-3).agrees


def test_a_corner_of_the_study_passes_and_fails_on_a_wrong_sampler(tmp_path, monkeypatch):
    axes = study.SMALL_AXES | {"p": [0.9], "d": [5], "survival": [True]}
    assert study.main(["--size", "small", "--jobs", "1", "--out", str(tmp_path / "right")], axes)
    monkeypatch.setattr(
        gs.bernoulli.symmetric.Symmetric, "draw", lambda law, words: np.ones((law.d, words.shape[1]), np.uint8)
    )
    assert not study.main(["--size", "small", "--jobs", "1", "--out", str(tmp_path / "wrong")], axes)


def test_the_study_allows_only_the_alarms_that_the_stated_rate_explains():
    # Of 900 verdicts at a rate of 0.001, five or more fail with a chance of 0.0023, and six or more with 0.0003.
    counts = xr.Dataset({"verdicts": 900, "inconclusive": 0})
    assert study.alarms_are_rare(counts.assign(alarms=5))
    assert not study.alarms_are_rare(counts.assign(alarms=6))
