import pytest


def sweep(cases, quick):
    """Parameters of which the first ``quick`` run in ``make test``, and the others in ``make test-long``."""
    return [pytest.param(case, marks=[] if k < quick else [pytest.mark.long]) for k, case in enumerate(cases)]
