"""The whole tail of a total, for distortion measures, covers, and the total as a margin.

A distortion such as PH 0.25 gives weight to probabilities far below an FFT's round-off. So the totals are taken in
successive ranges, each on lattices of its own that are tilted until the range lies in their bulk.

    ranges.py      the walk from range to range
    lattices.py    ever finer tilted schemes for one range
    reader.py      one range's part of the integral of g(P(S > t)), and of its shares
    integrals.py   the sum over the ranges, until the remainder is known well enough
    remainder.py   what lies beyond the last range
    table.py       the same walk, for the tail probabilities themselves
"""
