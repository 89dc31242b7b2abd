"""Books on which the plain lattices would be wrong or slow. Each module says when it applies."""
