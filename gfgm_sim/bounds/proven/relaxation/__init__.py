"""A lower limit of ``E[w(S)]`` at any ``d``: Lagrangian relaxation (Geoffrion 1974) with spatial branch and bound.

Write an outcome as signs ``v = 2 i - 1``, with ``cost(v) = E[w(S) | v]``. As ``p`` fixes ``E[v]``, any ``y`` gives

    E[w(S)] >= min_v cost(v) - y (v - E[v]).

The minimum is over ``2^d`` outcomes, and is bounded from below in four steps:

1. ``scores.py``: the cost depends on ``v`` through a few linear scores, up to a known error.
2. ``boxes.py``: boxes cover the scores of all outcomes.
3. ``planes.py``: on each box a plane lies below the cost, by Taylor's theorem.
4. ``box_programs.py``: the least of ``plane - y (v - E[v])`` on a box is a small linear program.

The limit is the least over the boxes. Two more steps only choose among such proofs, and so may stop at any time:

5. ``multipliers.py`` finds a good ``y``.
6. ``relaxation.py`` halves the boxes that hold the limit down.
"""
