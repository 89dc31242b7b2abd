"""A margin on a lattice keeps its mean, wherever its kinks fall."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.discretise import mean_sf_by_cell

COUNTS = np.random.default_rng(0).integers(1, 20, 1000)
STEPPED = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=0.3, b=0.41)], weights=[0.7, 0.3])

KINKED = {
    "a density that jumps": (STEPPED, 0.7 * 0.5 + 0.3 * 0.355),
    "a pole after a gap": (gs.ZeroInflated(stats.beta(0.8, 1, 7.4, 0.37), 0.5), (7.4 + 0.37 * 0.8 / 1.8) / 2),
    "a layer of a density that jumps": (gs.Layer(STEPPED, 0.1), 0.7 * 0.9**2 / 2 + 0.3 * 0.255),
    "a thousand bins": (
        stats.rv_histogram((COUNTS, np.arange(1001.0)), density=False),
        np.average(np.arange(1000) + 0.5, weights=COUNTS),
    ),
}


@pytest.mark.parametrize(("source", "mean"), KINKED.values(), ids=KINKED)
@pytest.mark.parametrize("cells", [300.3, 1000.7])
def test_the_mean_is_kept_across_kinks(source, mean, cells):
    margin = as_margin(source)
    step = margin.support.high / cells
    assert step * mean_sf_by_cell(margin, step, int(cells) + 1).sum() == pytest.approx(mean, rel=1e-10)
