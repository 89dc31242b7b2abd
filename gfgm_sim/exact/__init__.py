"""Exact results, each with an estimate of its numerical error. Begin with ``core/__init__.py``.

evaluate.py      the entry point; ``calculator.py`` hands each measure to its method
moments.py       the mean, the standard deviation and the entropic measure, which need no lattice
var_and_es.py    the special cases in turn, and then the core
core/            discretise, transform, mix, invert, read off, refine
fourier/         what makes the transforms of a large book cheap
schemes/         other ways to hold a total: a mixed Erlang, a list of outcomes, low frequencies
factors/         the scheme for a factor copula, which takes its nodes a few at a time
special/         books on which plain lattices would be wrong or slow
tail/            distortions and layers, range by range along the tail; ``cover/`` builds on it
total.py         ``gs.total``: its sf and premiums (``pointwise.py``), and its table as a margin (``tabulated/``)
expectation/     ``E[phi(S)]`` for a user's function
"""
