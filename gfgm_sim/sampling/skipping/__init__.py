"""Draws of a book of rare losses, at a cost for each loss and not for each risk."""
