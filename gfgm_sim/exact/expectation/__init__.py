"""``E[phi(S)]`` for a user's function: a lattice for the clipped risks, and quadrature for what is cut off."""
