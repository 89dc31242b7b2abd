"""Part 1: the class as a linear program over listed outcomes. The primal is a law, and the dual a limit."""
