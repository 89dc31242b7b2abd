"""The best and the worst case over all laws of the indicators. ``docs/bounds.md`` has the proofs."""
