"""Margins, and their split into states.

A ``Margin`` (base.py) is one risk's distribution. A copula's ``Split`` (split.py) parts it into ``K`` ``States``
(states.py), which mix back to it: under GFGM, the paper's ``Z0`` and ``Z1``. A book's ``Risks`` (risks.py) groups the
risks with the same states into kinds.
"""

from gfgm_sim.margins import affine as affine  # It gives every margin its arithmetic.
