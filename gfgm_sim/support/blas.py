"""Keeping BLAS to one thread.

Our matrices are too small to gain from more. On a busy machine the further threads spin while they wait for each
other, which takes several times as long as the work.
"""

from functools import cache

from threadpoolctl import ThreadpoolController

from gfgm_sim.support.shared import SharedSetting


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, which must be limited too

    return ThreadpoolController()


one_blas_thread = SharedSetting(lambda: _thread_pools().limit(limits=1, user_api="blas"))
