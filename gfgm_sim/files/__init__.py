"""Reading users' files. Each part builds on those above it.

- ``text``: from bytes to text.
- ``cells``: from CSV, xlsx and Parquet to rows of cells, and from cells to numbers.
- ``settings``: TOML files, checked against a schema.
- ``tables``: the header and the named columns, the rows that ``where`` keeps, and what the names suggest.
- ``kinds``: from a table to risks, with a module for each value of the key ``table``.
- ``portfolio``: the sections of a portfolio file, a module for each.
- ``portfolio_file``, ``options``, ``loss_tables``, ``fitted_file``: what the rest of the package calls.
"""
