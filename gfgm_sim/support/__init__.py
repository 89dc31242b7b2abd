"""Small tools that know nothing of the model: limits, checks at entry, numerics, seeds and parallel work."""
