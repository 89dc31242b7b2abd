"""The sections of a portfolio file. Each module has the schema of one, and makes its part of the problem."""
