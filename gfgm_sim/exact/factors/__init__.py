"""The scheme for a factor copula. Its states are nodes, by the hundred or thousand, so it takes a few at a time.

Given a node, the risks are independent and the total's transform is a plain product. What is read off the masses, and
how the lattice is refined, is the core's.

    calculator.py   the quadrature that each measure needs, and its error
    choice.py       the totals of interest, and ever finer schemes for them
    nodes.py        which nodes matter to those totals, and the tilt under which each is inverted
    products.py     the product of the risks' transforms, on one batch of nodes (``kernels.py`` for loans)
    scheme.py       the masses and the shares, added up over the batches
"""
