"""A nested total's share, passed down to its own risks, which are called lines.

A share is ``E[T w(S)]``. The outside depends on a module only through its total ``T``, so a line's part of that is
``E[X h(T)]``, with ``h(t) = E[w(S) | T = t]``. That is a share of the module's own book, so the step can be repeated.

``weights`` has each measure's ``w``, ``conditioning`` finds ``h``, and ``lines`` walks down the modules.
"""
