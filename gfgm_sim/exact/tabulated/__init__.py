"""A total as a margin: its atoms as they are, and a monotone curve through its computed tail probabilities."""
