"""Numbers that hold one value for each of several problems. See "Lanes" in docs/batch-engine.md.

A kernel written with lanes reads like code for one problem, and each operation is a vector instruction. There are
three kinds of value:

- `Lanes` are real or complex numbers. They have `+`, `-`, `*` and division by a real. Real ones also have `abs`, `<`
  and `>`. A plain number in such an expression stands for the same number in every lane.
- A `Mask` is true or false in each lane, and has `&`, `|` and `~`. It cannot stand in an `if`: use `where` to choose
  in each lane, or `any_lane` to ask about all of them.
- A `Row` is a sequence of lanes in memory, indexed by an integer from 0.

Every operation exists twice. `solvers.simd.compiled` generates the machine code, which checks no index.
`solvers.simd.plain` runs under `NUMBA_DISABLE_JIT=1`, checks every index, and documents what each operation does.
"""

from typing import Any

import solvers.simd.compiled as compiled
import solvers.simd.plain as plain
from solvers.simd.jit import PLAIN_PYTHON
from solvers.simd.memory import WIDTH as WIDTH
from solvers.simd.memory import from_lanes as from_lanes
from solvers.simd.memory import scratch as scratch
from solvers.simd.memory import to_lanes as to_lanes

Lanes = Any
Mask = Any
Row = Any

_operations: Any = plain if PLAIN_PYTHON else compiled

# Numbers
spread = _operations.spread
lane = _operations.lane
sqrt = _operations.sqrt
larger = _operations.larger
smaller = _operations.smaller

# Complex numbers
join = _operations.join
real = _operations.real
imag = _operations.imag
conj = _operations.conj
dot = _operations.dot
squared = _operations.squared

# Masks
all_lanes = _operations.all_lanes
no_lanes = _operations.no_lanes
only_lane = _operations.only_lane
any_lane = _operations.any_lane
where = _operations.where

# Rows
reals = _operations.reals
complexes = _operations.complexes
part = _operations.part
take_reals = _operations.take_reals
take_complexes = _operations.take_complexes
