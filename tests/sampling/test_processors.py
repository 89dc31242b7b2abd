"""Kernels that were cached for one processor, met by another."""

import os
import subprocess
import sys

import numpy as np

PROGRAM = """
import numpy as np
from gfgm_sim.sampling.vectors import four_polynomials
from gfgm_sim.support.compiling import compiled

@compiled
def kernel(cells, rows, places, out):
    four_polynomials(cells, rows, places, out, 0)

out = np.empty(4)
kernel(np.arange(30.0).reshape(5, 6), np.array([4, 0, 2, 1]), np.array([-0.5, 0.5, 0.25, -0.125]), out)
print(kernel.stats.cache_hits.total(), *out)
"""


def test_a_cached_kernel_serves_only_the_processor_that_it_was_compiled_for(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    rows = np.arange(30.0).reshape(5, 6)[[4, 0, 2, 1]]
    expected = np.polynomial.polynomial.polyval([-0.5, 0.5, 0.25, -0.125], rows.T, tensor=False).tolist()

    def run(**settings):
        settings |= {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(tmp_path)}
        printed = subprocess.check_output([sys.executable, program], env=os.environ | settings)
        return [float(word) for word in printed.split()]

    assert run() == [0, *expected]
    assert run(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == [0, *expected]
    assert run() == [1, *expected]
