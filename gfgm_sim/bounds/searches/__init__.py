"""Which laws and which proofs each kind of book is given, and in what order."""
