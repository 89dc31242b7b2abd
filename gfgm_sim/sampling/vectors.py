"""Four polynomials at once, in vector instructions.

Left alone, the compiler fetches each coefficient of each draw by itself, or gathers them, which is as slow. A row's
coefficients lie side by side, so here they are loaded in pairs and then transposed. The code is LLVM's portable form,
which it translates for whatever processor numba compiles for.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gfgm_sim.sampling.cells import TERMS

WIDTH = 4
_PAIR, _FOUR = ir.VectorType(ir.DoubleType(), 2), ir.VectorType(ir.DoubleType(), WIDTH)
_ALIGNMENT = 8
"""That of a single float: a vector may start anywhere in an array."""
_FUSED = ("contract",)
"""As in every kernel, a product and a sum may be one instruction."""


@intrinsic
def four_polynomials(_: Any, cells: Any, rows: Any, places: Any, out: Any, first: Any) -> Any:
    """In a kernel: for four ``i`` from ``first`` on, ``out[i]`` is the polynomial ``cells[rows[i]]`` at ``places[i]``.

    The arrays must be contiguous, and ``rows`` of 64 bits.
    """
    if rows.dtype.bitwidth != 64 or any(array.layout != "C" for array in (cells, rows, places, out)):
        return None  # numba then refuses the call.
    return types.void(cells, rows, places, out, types.int64), _write_code


def _write_code(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
    *arrays, first = arguments
    cells, rows, places, out = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args, arrays, strict=False)
    )
    whole = first.type

    def vector_at(pointer: ir.Value, index: ir.Value, kind: ir.VectorType) -> ir.Value:
        return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())

    def pick(left: ir.Value, right: ir.Value, positions: list[int]) -> ir.Value:
        """These four elements of two vectors that are laid end to end."""
        return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), WIDTH)(positions))

    own_rows = [builder.load(builder.gep(rows, [builder.add(first, whole(k))])) for k in range(WIDTH)]
    starts = [builder.gep(cells, [builder.mul(row, whole(TERMS))]) for row in own_rows]
    coefficients = []  # For each term, a vector with that coefficient of all four draws.
    for term in range(0, TERMS, 2):
        a, b, c, d = (builder.load(vector_at(start, whole(term), _PAIR), align=_ALIGNMENT) for start in starts)
        a_and_c, b_and_d = pick(a, c, [0, 1, 2, 3]), pick(b, d, [0, 1, 2, 3])
        coefficients += [pick(a_and_c, b_and_d, [0, 4, 2, 6]), pick(a_and_c, b_and_d, [1, 5, 3, 7])]

    place = builder.load(vector_at(places, first, _FOUR), align=_ALIGNMENT)
    value = coefficients.pop()
    for coefficient in reversed(coefficients):
        value = builder.fadd(builder.fmul(value, place, flags=_FUSED), coefficient, flags=_FUSED)
    builder.store(value, vector_at(out, first, _FOUR), align=_ALIGNMENT)
