"""Experiments over a grid of settings, on one machine or many. Start at ``run``.

- ``axes``, ``run``, ``gather``: from axes to cells, to their results, to one dataset.
- ``store``, ``manifest``, ``cell_file``: the folder of finished cells.
- ``claim``: whether a store belongs to an experiment, which is known by its ``identity`` and by what ``watching`` sees.
- ``earlier``: all that serves only the stores of earlier releases.
- ``experiment``: the file of ``gfgm-sim grid``.
"""
