"""The model as users see it: copulas, portfolios and measures.

A new copula is one of two things.

* If it supplies its own draws, it is a ``DrawsOnlyCopula`` (draws_only.py). With ``factors`` it has exact results too,
  as ``Gumbel`` (archimedean.py) has.
* If the risks are independent given some states, it is a ``StateCopula`` (state_copula.py), and has exact results too.
  It supplies a ``MixingRule``, the joint law of the states, and each risk's ``Split``. ``GFGM`` (copula.py) is one.
"""
