"""For each measure: what to accumulate from the totals, and the estimate and standard error that follow."""
