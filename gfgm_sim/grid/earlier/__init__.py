"""What serves only to open and resume the stores of earlier releases. A new store needs none of it."""
