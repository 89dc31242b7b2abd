"""Ways to hold the law of the total, and the choice among them."""
