"""VaR and ES, with their shares."""
