"""The limit on BLAS's threads."""

from threadpoolctl import threadpool_info, threadpool_limits

from gfgm_sim.support.blas import one_blas_thread


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_last_caller_to_leave_restores_the_threads_in_whatever_order_they_leave():
    with threadpool_limits(2):
        before = threads()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before
