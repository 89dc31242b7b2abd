"""The envelope: limits under any copula at all, from the margins alone."""
