"""A year loss table: each year's rows are added up, and a year that is not listed had no loss."""
