"""For each measure: what to accumulate from the risks' losses, and the Euler contributions that follow."""
