"""Which laws and which proofs each route uses, and in what order.

``tail_measures.py`` starts the brackets of VaR and ES on a scheme that serves every law. It hands them to
``linear/program_search.py`` or to ``shared_lattice.py``. ``law_by_law.py`` is the third route, for distortions too.
"""
