"""A margin from a table of computed tail probabilities: that of a compound, or of a book's total."""
