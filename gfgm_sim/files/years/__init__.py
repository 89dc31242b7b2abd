"""The parts of a year loss table that say how likely each outcome is: its samples, and the weights of its years."""
