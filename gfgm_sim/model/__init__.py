"""The model as users see it: copulas, portfolios and measures."""
