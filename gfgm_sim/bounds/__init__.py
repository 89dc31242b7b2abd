"""The least and the greatest value of a measure over all laws of the indicators with given ``p``.

Each end is a ``Bracket``: the value that some law attains, and a limit that no law passes. An end that the margins or
the convex order do not settle is searched by one of three routes. ``route.py`` takes the first that applies:

    route           when                                              the laws             the limits
    --------------  ------------------------------------------------  -------------------  --------------------------
    linear program  at most 2^22 cells, as with 22 unlike risks,      the primal solution  the duals
                    unless ``method="bracket"``
    shared lattice  at most 1,000 kinds, or 100 in a loan book;       heuristics, all      inequalities and
                    or any number, if a mean is infinite              on one lattice       relaxations on that lattice
    law by law      any other book                                    a few, each on       inequalities that need
                                                                      lattices of its own  no shared lattice

Risks with the same margin and ``p`` are of one *kind*. A *cell* says how many of each kind are on, and is a column of
the program. In a *loan book* the risks with few values alone have more than 2^22 cells, and the total lies on no
lattice of under 2^20 points.

Read in this order:

0. ``frechet_class.py`` and ``bracket.py``: the laws that are searched, and how a bracket is narrowed.
1. ``linear/``: ``E[w(S)]`` is linear in the law, so its least value is a linear program.
   ``linear/program_search.py`` reduces VaR and ES to a sequence of such programs.
2. ``attained/``: the heuristics of the other two routes.
3. ``proven/``: their limits. Its ``__init__.py`` lists every proof of the least VaR.

``searches/`` and ``distorted/`` combine these for each route and measure. ``solver.py`` calls them, and makes a
``Bound`` of each bracket. ``any_copula/`` has the envelope, which needs no class.

``constraints.py`` holds known correlations, ``schemes.py`` the lattices that serve every law, and ``evaluator.py`` the
exact figures of one law. ``expectations.py`` bounds ``E[phi(S)]``; ``ordering.py`` and ``far_tails.py`` compare totals.
"""
