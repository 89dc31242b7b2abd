"""A lower limit of ``E[w(S)]`` for small loan books, by an information relaxation (Brown, Smith and Sun 2010).

Give each risk a whole score, and let an outcome *spend* the scores of its high states. A *policy* chooses the states
one at a time, and sees each loss before its next choice. For multipliers ``y``, let ``V(m)`` be the least
``E[w(S) - y (I - p)]`` of the policies that spend exactly ``m``. A fixed outcome is such a policy, and ``p`` fixes the
mean of ``m``. So under every law ``E[w(S)]`` is at least the lower convex hull of ``V`` at that mean.

``recursion.py`` computes ``V`` by dynamic programming, ``multipliers.py`` finds a good ``y``, and ``limits.py`` turns
the result into limits of VaR and ES.
"""
