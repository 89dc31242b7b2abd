"""Part 3: limits that no law of the class passes, where the outcomes are too many to list. They find no laws.

The limit of the least VaR at the level ``a`` is the largest of these. ``ES+`` is the comonotone total's ES.

    VaR_a is at least                            when it applies                      file
    -------------------------------------------  -----------------------------------  ----------------------------
    one risk's quantile plus the others'         always; it needs no search where it  one_risk.py
      least sum                                    meets its upper limit
    the convolution bound, under any copula      always                               ../any_copula/envelope.py
    (E[S] - (1 - a) ES+_a) / a                   every route                          orders.py
    the VaR with all risks low                   every route; law by law, only if it  orders.py
                                                   promises to gain
    t, if min P(S > t) > 1 - a over the class;
      that minimum is bounded from below by
      - the duals of a program                   linear program                       ../linear/program_search.py
      - a Lagrangian relaxation                  shared lattice                       relaxation/relaxed_search.py
      - an information relaxation                shared lattice or law by law: up to  policies/limits.py
                                                   250 risks with up to four values
    ((1 - b) ES_b(sum Y) - (1 - a) ES+_a)        law by law: risks with few values    jensen.py
      / (a - b), for any b < a                     that policies do not serve

The first four are tried at the upper end too, in their mirror image, and so is the bound on ``P(S > t)``. Law by law,
all but the first three are left out once time is up.

Each inequality is a theorem, but its terms are computed. One risk's limit and a policy's need no estimate of an error.
The others hold up to the estimated error of a lattice or a quadrature, by which they are moved outward: a shared
scheme's in ``solver.py``, and that of a single figure where it is evaluated.
"""
