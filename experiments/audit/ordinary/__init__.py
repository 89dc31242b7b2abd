"""Books as an actuary or a bank writes them, and a route to their figures that imports nothing of the package."""
