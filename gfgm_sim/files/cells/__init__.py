"""From a file in any format to rows of cells, and from cells to numbers. Nothing here knows what a column means."""
