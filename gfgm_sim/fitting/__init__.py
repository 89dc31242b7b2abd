"""Dependence from joint observations, or from a matrix of correlations.

``fit.py`` reads a table (``columns``, ``ranks``), maximises each family's pseudo-likelihood (``models`` for GFGM,
``copulas`` for the others), and sets the result beside the data (``diagnostics``, ``goodness``) and its ``rivals``.

``correlations.py`` finds the law of greatest entropy with given correlations: on all outcomes by ``projection``, or on
a sample of them by ``annealing``. Where no law has them, ``nearest`` finds the nearest and ``reach`` explains the miss.
"""
