"""Books too large for the linear program: good laws on one side of each end, proven limits on the other."""
