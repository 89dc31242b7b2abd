"""The class of laws as a linear program, where the outcomes of the indicators are few enough to list."""
