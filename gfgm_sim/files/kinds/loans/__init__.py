"""A loan book, with a risk for each row: a loss of exposure times LGD with probability PD, and else none."""
