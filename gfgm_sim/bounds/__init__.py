"""The least and the greatest value of a measure over all laws of the indicators with given ``p``.

Each end is a ``Bracket``: the value that some law attains, and a limit that no law passes. Read in this order:

0. ``frechet_class.py`` and ``bracket.py``: the laws that are searched, and how a bracket is narrowed.
1. ``linear/``: ``E[w(S)]`` is linear in the law, so its least value is a linear program. The primal solution is a law,
   and any duals prove a limit. ``linear/tail_measures.py`` reduces VaR and ES to a sequence of such programs.
2. ``attained/``: where the outcomes are too many to list, heuristics find the laws.
3. ``proven/``: stochastic orders and Lagrangian relaxations then prove the limits.

``searches/`` and ``distorted/`` combine the three for each kind of book and measure. ``solver.py`` chooses among them,
and moves each limit outward by the numerical error. ``any_copula/`` has the envelope, which needs no class.
"""
