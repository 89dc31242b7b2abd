"""Rules that mix products over the states of the risks: all that the engines know of a book's dependence."""
