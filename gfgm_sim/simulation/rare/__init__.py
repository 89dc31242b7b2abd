"""Whether a run has drawn the model's rare outcomes often enough for its standard errors to hold."""
