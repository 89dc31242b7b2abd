"""The few tolerances and extremes of floating-point arithmetic. A module's own thresholds are multiples of these."""

import math
import sys

EPS = sys.float_info.epsilon
"""The relative error of one operation."""
ROUND_OFF = 8 * EPS
"""That of a formula of a few operations."""
ROUND_OFF_OF_A_SUM = 1e-13
"""That of a long sum, a product over many risks, or an FFT."""
SAME = 1e-12
"""Two computed numbers that agree to this share count as one, as a level and the jump of a cdf that it means."""
QUADRATURE_ERROR = 1e-9
"""Relative. What an adaptive quadrature may miss where two of its rules agree by chance, as at a kink."""
ERROR_OF_CELL_MEANS = 2e-8
"""Relative. Rounding to a lattice keeps a mean only as well as the sf is integrated over each cell."""
SOLVER_TOLERANCE = 1e-9
"""To which a linear program or an iteration meets its constraints."""
HALF_THE_DIGITS = math.sqrt(EPS)
"""Newton's method doubles the digits, so after a step this small it has them all."""

NEGLIGIBLE = 1e-16
"""A probability that may be left out."""
TINY = 1e-300
"""The smallest probability that is used. It stands for 0 in a divisor or under a logarithm."""
HUGE = 1e150
"""The largest loss that is used: its square is still a float."""
LARGEST_EXPONENT = 600.0
"""Its exponential is a float, even in a long sum."""
LARGEST_BELOW_ONE = 1 - 2**-53
"""Stands for a chance of 1, whose cut would not fit in a word and whose hazard is infinite."""
LOG_OF_ZERO = -1e200
"""Stands for minus infinity, which a matrix product would turn into NaN. Any number of them sum without overflow."""
LEAST_MODULUS = 1e-30
"""Stands for a complex 0. It is far below a transform's round-off, and its logarithm costs a sum no digits."""

CELLS_IN_CACHE = 2**16
"""Of an array that is passed over many times, so that it stays in the processor's cache."""
CELLS_AT_ONCE = 2**21
"""Of any other temporary array: some tens of megabytes."""
INSIDE_THE_CUBE = 2**-1022, 1 - 2**-53
"""The least and the greatest uniform: the normal doubles next to 0 and 1."""
