"""Part 3: limits that no law of the class passes, where the outcomes are too many to list. They find no laws."""
