"""Books on which plain lattices would be wrong or slow. Each module says when it applies, and answers on its own.

    module              applies to                                       for instance
    end_atoms           a level within the least or the greatest total   a VaR of 0 for rare losses
    atoms               a total with atoms among continuous values       a limited layer beside a lognormal
    countless_atoms     the VaR shares of a total of very many atoms     observed losses
    lumpy_shares        the shares of any total with atoms               both of the above
    few_losses          a tail made of a handful of losses               a hundred loans with a small PD
    flat_levels         a level on a flat stretch of the cdf             0.995, with a 1-in-200 scenario
    vast_scenarios      a scenario that dwarfs the other risks           a loss of a million beside losses of one
    quantile_search     a VaR just past that, or on the edge of an atom
    corners             an sf where a density begins or ends             just below a layer's limit
    lone_total          a book whose one risk is itself a total          a module, evaluated alone
    leaps               the warning that a nearby level has another VaR

``reader`` picks among those that are read off the core's own lattices. ``scenarios``, ``far_tails`` and ``flat_shares``
serve the flat levels and the corners.
"""
