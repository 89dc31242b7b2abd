"""Monte Carlo estimates with standard errors. Nothing here imports ``exact``: each checks the other."""
