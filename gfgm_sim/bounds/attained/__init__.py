"""Part 2: good laws, where the outcomes are too many to list. They move the value of a bracket, and prove nothing."""
