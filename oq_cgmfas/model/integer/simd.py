"""Steps of a perceptron in 16-bit integers, as AVX2 instructions for compiled loops.

Neither BLAS nor numba's own vectoriser offers these. Call them only where `available`; they check
no bounds. A table of R rows and 16 C columns is an array (C, R, 16), so a tile lies together.

Processors add faster than they multiply, so half of the products are traded for sums
(Winograd's inner product). For inputs x and weights w, exactly,

    x_k w_k + x_l w_l = (x_k + w_l) (x_l + w_k) - x_k x_l - w_k w_l,    l = k + 2.

The last two are the same for a whole row and a whole column.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from llvmlite.binding import initialize_native_asmparser
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target

from ...common.arrays import Array

ROWS, LANES = 4, 16  # of a tile, whose sums fill half of the registers
MAX_VALUE, MAX_WEIGHT = 12_000, 20_000  # so that their sum has 16 bits
_BEND = 4096  # hardswish bends between -3 and 3
ONE = _BEND / 3  # the integer that stands for 1, so MAX_VALUE is 8.8
_I16, _I32 = ir.IntType(16), ir.IntType(32)
_SHORTS, _SUMS = ir.VectorType(_I16, LANES), ir.VectorType(_I32, LANES // 2)
_FOURS, _FLOATS = ir.VectorType(ir.IntType(64), LANES // 4), ir.VectorType(ir.FloatType(), LANES)


_intrinsic: Any = extending.intrinsic  # whose callers leave out the first argument
initialize_native_asmparser()  # for `_Code.add_products`


def available() -> bool:
    """Whether numba compiles for a processor with AVX2."""
    return "+avx2" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


def packed(weights: Array, bias: Array) -> tuple[Array, Array]:
    """The weights and starts of `tile`, from whole `weights` (16 C, 16 U) and `bias` (16 U,)."""
    depth, units = weights.shape
    split = weights.reshape(depth // 2, 2, units // LANES, LANES).transpose(2, 0, 3, 1)
    fours = weights.astype(np.int64).reshape(-1, 4, units)
    starts = bias.astype(np.int64) - (fours[:, :2] * fours[:, 2:]).sum(axis=(0, 1))
    return (
        split.astype(np.int16, order="C").reshape(units // LANES, depth // LANES, LANES * LANES),
        starts.astype(np.int32).reshape(-1, 1, LANES),  # an overflow here is undone in the sum
    )


class _Code:
    """Writes the instructions of one intrinsic. Its arguments are C-ordered arrays and numbers."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Sequence[Any]) -> None:
        self.context, self.builder = context, builder
        self.arguments: list[Any] = [
            (kind, context.make_array(kind)(context, builder, value))
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, kind if kind == types.float32 else types.intp)
            for kind, value in zip(signature.args, values)
        ]

    def whole(self, value: int) -> Any:
        return self.context.get_constant(types.intp, value)

    def plus(self, value: Any, more: int) -> Any:
        return self.builder.add(value, self.whole(more))

    def address(self, array: Any, *index: Any) -> Any:
        """Of `array[index]`, or of its start."""
        at = [*index, *[self.whole(0)] * (array[0].ndim - len(index))]
        return cgutils.get_item_pointer(self.context, self.builder, array[0], array[1], at)

    def _moved(self, address: Any, items: int, kind: Any) -> Any:
        moved = self.builder.gep(address, [self.whole(items)])
        return self.builder.bitcast(moved, kind.as_pointer())

    def load(self, kind: Any, address: Any, items: int = 0) -> Any:
        return self.builder.load(self._moved(address, items, kind), align=2)

    def store(self, value: Any, address: Any, items: int = 0) -> None:
        self.builder.store(value, self._moved(address, items, value.type), align=2)

    def shuffle(self, vector: Any, order: Sequence[int]) -> Any:
        mask = ir.VectorType(_I32, len(order))(list(order))
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, value: Any, kind: Any) -> Any:
        if value.type != kind.element:
            value = self.builder.trunc(value, kind.element)
        return self.shuffle(
            self.builder.insert_element(kind(None), value, _I32(0)), [0] * kind.count
        )

    def call(self, name: str, kind: Any, *given: Any) -> Any:
        form = ir.FunctionType(kind, [each.type for each in given])
        function = cgutils.get_or_insert_function(self.builder.module, form, f"llvm.{name}")
        return self.builder.call(function, given)

    def along(self, array: Any, axis: int) -> Any:
        """A loop, to be entered."""
        return cgutils.for_range(self.builder, self.builder.extract_value(array[1].shape, axis))

    def add_products(self, totals: Sequence[Any], inputs: Any, weights: Any) -> None:
        """Of 16 inputs in each row. In assembly, as LLVM would run out of registers."""
        lines, count = [], len(totals)
        for four in range(LANES // 4):
            lines += [f"vmovdqu {32 * (4 * four + j)}(${count + 1}), %ymm{8 + j}" for j in range(4)]
            for i in range(ROWS):
                at = 32 * i + 8 * four
                lines += [f"vpbroadcastd {at + 4 * j}(${count}), %ymm{12 + j}" for j in (0, 1)]
                for j in (0, 1):
                    lines += [
                        f"vpaddw %ymm12, %ymm{10 + j}, %ymm14",
                        f"vpaddw %ymm13, %ymm{8 + j}, %ymm15",
                        "vpmaddwd %ymm14, %ymm15, %ymm14",
                        f"vpaddd %ymm14, ${2 * i + j}, ${2 * i + j}",
                    ]
        spoilt = [*(f"~{{ymm{number}}}" for number in range(8, 16)), "~{memory}"]
        rules = ",".join([*["=x"] * count, "r", "r", *map(str, range(count)), *spoilt])
        given = [inputs, weights, *map(self.builder.load, totals)]
        form = ir.FunctionType(ir.LiteralStructType([_SUMS] * count), [x.type for x in given])
        found = self.builder.asm(form, "\n".join(lines), rules, given, side_effect=False)
        for number, total in enumerate(totals):
            self.builder.store(self.builder.extract_value(found, number), total)

    def times(self, a: Any, fraction: Any) -> Any:
        """a fraction / 32768, rounded."""
        return self.call("x86.avx2.pmul.hr.sw", _SHORTS, a, fraction)

    def hardswish(self, x: Any) -> Any:
        gate = self.call("smin.v16i16", _SHORTS, x, _SHORTS([_BEND - 1] * LANES))
        gate = self.call("smax.v16i16", _SHORTS, gate, _SHORTS([-_BEND] * LANES))
        gate = self.builder.add(gate, _SHORTS([_BEND] * LANES))
        return self.times(x, self.builder.shl(gate, _SHORTS([2] * LANES)))


@_intrinsic
def survey(typing: Any, inputs: Any, own: Any, peaks: Any, row: Any) -> Any:
    """For ROWS rows from `row`: set their `own` products, and raise `peaks` (R, 16) to |inputs|."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, signature, values)
        inputs, own, peaks, row = code.arguments
        highest = code.address(peaks, row)
        totals = [cgutils.alloca_once_value(builder, _SUMS(None)) for _ in range(ROWS)]
        found = [
            cgutils.alloca_once_value(builder, code.load(_SHORTS, highest, i * LANES))
            for i in range(ROWS)
        ]
        with code.along(inputs, 0) as loop:
            for i, (total, peak) in enumerate(zip(totals, found)):
                x = code.load(_SHORTS, code.address(inputs, loop.index, row), i * LANES)
                later = builder.lshr(builder.bitcast(x, _FOURS), _FOURS([32] * 4))
                product = code.call("x86.avx2.pmadd.wd", _SUMS, x, builder.bitcast(later, _SHORTS))
                builder.store(builder.add(builder.load(total), product), total)
                size = code.call("abs.v16i16", _SHORTS, x, cgutils.false_bit)
                builder.store(code.call("umax.v16i16", _SHORTS, size, builder.load(peak)), peak)
        for i, (total, peak) in enumerate(zip(totals, found)):
            whole = code.call("vector.reduce.add.v8i32", _I32, builder.load(total))
            code.store(whole, code.address(own, row), i)
            code.store(builder.load(peak), highest, i * LANES)

    return types.none(inputs, own, peaks, row), write


@_intrinsic
def tile(
    typing: Any,
    inputs: Any,
    own: Any,
    weights: Any,
    shift: Any,
    starts: Any,
    start_of: Any,
    out: Any,
    row: Any,
    number: Any,
) -> Any:
    """ROWS rows from `row`, and the `number`th 16 columns, of inputs @ weights + bias.

    `own` is from `survey`. A row's bias is the row `start_of` it in `starts`; see `packed`.
    An int32 `out` gets these sums, and an int16 one the hardswish of sums / 2^shift.
    """
    activate, halves = out.dtype == types.int16, (0, LANES // 2)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, signature, values)
        inputs, own, weights, shift, starts, start_of, out, row, number = code.arguments
        totals = []
        for i in range(ROWS):
            start = code.address(
                starts, number, code.load(row.type, code.address(start_of, row), i)
            )
            less = code.spread(code.load(_I32, code.address(own, row), i), _SUMS)
            for k in halves:
                first = builder.sub(code.load(_SUMS, start, k), less)
                totals.append(cgutils.alloca_once_value(builder, first))
        with code.along(weights, 1) as loop:
            left = code.address(inputs, loop.index, row)
            code.add_products(totals, left, code.address(weights, number, loop.index))
        target = code.address(out, number, row)
        for i in range(ROWS):
            sums = [builder.load(total) for total in totals[2 * i : 2 * i + 2]]
            if activate:
                scaled = (builder.ashr(each, code.spread(shift, _SUMS)) for each in sums)
                mixed = code.call("x86.avx2.packssdw", _SHORTS, *scaled)
                order = [4 * quarter + k for quarter in (0, 2, 1, 3) for k in range(4)]
                sums = [code.hardswish(code.shuffle(mixed, order))]
            for k, each in zip(halves, sums):
                code.store(each, target, i * LANES + k)

    return types.none(inputs, own, weights, shift, starts, start_of, out, row, number), write


@_intrinsic
def add_scaled(typing: Any, totals: Any, at: Any, table: Any, row: Any, share: Any) -> Any:
    """Add `share` times a `row` of an int32 `table` to totals[at], which is float32 (C, 16)."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, signature, values)
        totals, at, table, row, share = code.arguments
        with code.along(totals, 1) as loop:
            target = code.address(totals, at, loop.index)
            whole = code.load(ir.VectorType(_I32, LANES), code.address(table, loop.index, row))
            part = builder.fmul(builder.sitofp(whole, _FLOATS), code.spread(share, _FLOATS))
            code.store(builder.fadd(code.load(_FLOATS, target), part), target)

    return types.none(totals, at, table, row, types.float32), write


@_intrinsic
def bilinear(
    typing: Any, grid: Any, i: Any, j: Any, north: Any, east: Any, out: Any, row: Any
) -> Any:
    """A `row` of `out`: the int16 `grid` (Y, X, C, 16) at i + north / 32768, j + east / 32768."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        code = _Code(context, builder, signature, values)
        grid, i, j, north, east, out, row = code.arguments

        def between(a: Any, b: Any, share: Any) -> Any:
            return builder.add(a, code.times(builder.sub(b, a), code.spread(share, _SHORTS)))

        with code.along(grid, 2) as loop:
            ends = (
                [
                    code.load(_SHORTS, code.address(grid, y, x, loop.index))
                    for x in (j, code.plus(j, 1))
                ]
                for y in (i, code.plus(i, 1))
            )
            below, above = (between(a, b, east) for a, b in ends)
            code.store(between(below, above, north), code.address(out, loop.index, row))

    return types.none(grid, i, j, north, east, out, row), write
