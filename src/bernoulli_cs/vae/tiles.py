"""The innermost loops of a matrix product, with a tile of sums held in vector registers.

Numba vectorises only along a loop and would keep the sums in memory, so this is written in LLVM's
portable vectors. Each sum has one order, whatever the tile's shape and the row's place in it.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic


def _has_wide_registers() -> bool:
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return "+avx512f" in features


NARROW = 16
ROWS, WIDE = (8, 2 * NARROW) if _has_wide_registers() else (6, NARROW)


def _tile_of(width: int) -> Any:
    """For r < ROWS and j < ``width``, on contiguous arrays and with no check of bounds:

    target[writes[r] + j] = bias[j] + Σ_s Σ_i source[reads[r] + s · stride + i] · panel[s, i, j].
    """
    vector, lane = ir.VectorType(ir.FloatType(), width), ir.IntType(32)
    first_lane = ir.Constant(ir.VectorType(lane, width), None)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, reads, panel, bias, target, writes = (
            context.make_array(kind)(context, builder, array)
            for kind, array in zip(signature.args[:-1], arguments[:-1], strict=True)
        )
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{width}f32"
        )

        def at(pointer: Any, offset: Any) -> Any:
            return builder.gep(pointer, [offset], inbounds=True)

        def vectors(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        def rows_of(array: Any, offsets: Any) -> list[Any]:
            return [at(array.data, builder.load(at(offsets.data, lane(r)))) for r in range(ROWS)]

        start, rows = builder.load(vectors(bias.data), align=4), rows_of(source, reads)
        sums = [cgutils.alloca_once_value(builder, start) for _ in rows]
        segments, length, _ = cgutils.unpack_tuple(builder, panel.shape)
        with cgutils.for_range(builder, segments) as s, cgutils.for_range(builder, length) as i:
            term = builder.add(builder.mul(s.index, length), i.index)
            weights = builder.load(at(vectors(panel.data), term), align=4)
            offset = builder.add(builder.mul(s.index, arguments[-1]), i.index)
            for row, total in zip(rows, sums, strict=True):
                value = builder.insert_element(vector(None), builder.load(at(row, offset)), lane(0))
                spread = builder.shuffle_vector(value, value, first_lane)
                added = builder.call(multiply_add, [spread, weights, builder.load(total)])
                builder.store(added, total)
        for row, total in zip(rows_of(target, writes), sums, strict=True):
            builder.store(builder.load(total), vectors(row), align=4)

    def tile(
        _: Any,
        source: Any,
        reads: Any,
        panel: Any,
        bias: Any,
        target: Any,
        writes: Any,
        stride: Any,
    ) -> Any:
        values, offsets = types.float32[::1], types.int64[::1]
        kinds = (values, offsets, types.float32[:, :, ::1], values, values, offsets, types.int64)
        return types.void(*kinds), generate

    return intrinsic(tile)


narrow_tile, wide_tile = _tile_of(NARROW), _tile_of(WIDE)
