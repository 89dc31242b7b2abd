"""The search for each end of each measure."""
