"""How far a scheme may be from the truth."""
