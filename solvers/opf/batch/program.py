"""The variables and rows of the SQP's convex subproblem, worked out once for each shape of problem.

Every variable is a share of a rating, so that all are of order 1. Unknowns are numbered in the order in which the
Newton matrix is factorised: interval by interval, each multiplier after its variables, the peaks last.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.sqp import PENALTY, Template
from solvers.opf.batch.workspace import Places, RowPattern, places_for
from solvers.opf.problem.problems import Ends


@dataclass(frozen=True)
class Shape:
    """All that decides the pattern of a problem."""

    nodes: int
    intervals: int
    reactive: tuple[bool, ...]  # by device
    curtailable: tuple[bool, ...]
    scheduled: tuple[bool, ...]
    held: int
    export_priced: bool
    import_limited: bool
    steps_per_day: int = 1
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    directed: bool = False  # whether any battery is held to one direction
    peaks: tuple[tuple[int, ...], ...] = ()  # the intervals of each
    ends: Ends = Ends.DAILY_CYCLE
    wear_priced: bool = False
    peaks_partly_paid: bool = False


@dataclass(frozen=True)
class Program:
    """A shape's pattern and template. The controls are reactive powers, held voltages' powers, then active powers."""

    pattern: Pattern
    template: Template
    rows: RowPattern  # with room for network limits after the fixed rows
    fixed_rows: int
    places: Places
    variable: np.ndarray  # [interval, control]
    first_pair: np.ndarray  # [interval]
    discharge: np.ndarray  # [interval, battery]: its variable
    start: np.ndarray  # [battery]: the variable of its first stored energy; empty where the ends are given
    import_row: np.ndarray
    import_interval: np.ndarray
    patches: tuple[str, ...]  # the names of the per-problem numbers, in the order of `template.patch_place`


class _Builder:
    """Collects unknowns and rows. A number given as a name is patched in for each problem."""

    def __init__(self) -> None:
        self.sign: list[int] = []
        self.cliques: dict[tuple[int, ...], int] = {}
        self.equalities: dict[tuple[int, int], float] = {}
        self.rows: list[tuple[int, int, bool]] = []
        self.coefficients = 0
        self.numbers: list[tuple[str, int, float | str]] = []

    def unknown(self, linear: float | str = 0.0, sign: int = 1) -> int:
        self.numbers.append(("linear", len(self.sign), linear))
        self.sign.append(sign)
        return len(self.sign) - 1

    def equality(self, terms: Sequence[tuple[int, float]], constant: float | str = 0.0) -> None:
        multiplier = self.unknown(constant, -1)
        for variable, weight in terms:
            self.equalities[multiplier, variable] = self.equalities.get((multiplier, variable), 0) + weight

    def clique(self, variables: Sequence[int]) -> int:
        return self.cliques.setdefault(tuple(variables), len(self.cliques))

    def row(self, slopes: dict[int, float | str], constant: float | str = 0.0, curved: bool = False) -> int:
        self.numbers.append(("constant", len(self.rows), constant))
        self.numbers += [("slope", self.coefficients + i, slope) for i, slope in enumerate(slopes.values())]
        self.rows.append((self.clique(list(slopes)), self.coefficients, curved))
        self.coefficients += len(slopes)
        return len(self.rows) - 1

    def circle(self, p: int, p_offset: float | str, p_weight: float | str, q: int | None) -> None:
        """`|p_offset + p_weight * p + jq| <= 1`."""
        first = self.coefficients
        row = self.row(dict.fromkeys([p] if q is None else [p, q], 0.0), -1.0, curved=True)
        self.numbers += [("offset", 2 * row, p_offset), ("bend", 2 * first, p_weight)]
        if q is not None:
            self.numbers.append(("bend", 2 * first + 3, 1.0))


@lru_cache(maxsize=64)
def program_for(shape: Shape) -> Program:
    """The program of a shape."""
    build = _Builder()
    batteries, step_h = sum(shape.scheduled), 24 / shape.steps_per_day
    controls, elastic = [], []
    discharge: list[list[int]] = []
    stored: list[list[int]] = []
    active: list[list[int]] = []
    import_rows: list[tuple[int, int]] = []

    cycle = {Ends.DAILY_CYCLE: shape.steps_per_day, Ends.CYCLE: shape.intervals}.get(shape.ends)
    start = [build.unknown() for _ in range(batteries)] if shape.ends is Ends.FREE else []
    for energy in start:
        build.row({energy: -1.0})
        build.row({energy: 1.0}, "stored_energy")

    def balance(now: int, before: list[int]) -> None:
        # With charge = discharge - p, the store gains η_ch · charge - discharge / η_dch.
        loss = 1 / shape.discharge_efficiency - shape.charge_efficiency
        for unit in range(batteries):
            flows = [(active[now][unit], step_h * shape.charge_efficiency), (discharge[now][unit], step_h * loss)]
            levels = [(level[unit], sign) for level, sign in ((stored[now], 1), (before, -1)) if level]
            build.equality([*levels, *flows], 0.0 if len(levels) == 2 else "given_energy")

    for interval in range(shape.intervals):
        discharge.append([build.unknown("wear" if shape.wear_priced else 0.0) for _ in range(batteries)])
        # A given level is a constant. As a variable it would often be pinned to a bound, which stalls the solver.
        given = shape.ends is Ends.GIVEN and interval == shape.intervals - 1
        stored.append([] if given else [build.unknown() for _ in range(batteries)])
        controls.append(_add_devices(build, shape, discharge[-1], stored[-1]))
        active.append(controls[-1][len(controls[-1]) - batteries :])
        elastic.append(build.unknown(PENALTY))
        build.row({elastic[-1]: -1.0})
        network: dict[int, float | str] = dict.fromkeys(controls[-1], 0.0)
        if shape.import_limited:
            import_rows.append((interval, build.row(network | {elastic[-1]: -1.0}, "import_limit")))
        if shape.export_priced:
            imported = build.unknown("import_premium")
            build.row({imported: -1.0})
            import_rows.append((interval, build.row(network | {imported: -1.0})))
        if interval % (cycle or shape.intervals):
            balance(interval, stored[interval - 1])
        elif not cycle:
            balance(0, start)
        if cycle and interval % cycle == cycle - 1:
            balance(interval + 1 - cycle, stored[interval])
        if (step := interval % shape.steps_per_day) == shape.steps_per_day - 1:
            for unit in range(batteries):
                unused = build.unknown()
                build.row({unused: -1.0})
                drawn = [(each[unit], step_h / shape.discharge_efficiency) for each in discharge[interval - step :]]
                build.equality([*drawn, (unused, 1)], "daily_energy")
    for intervals in shape.peaks:
        peak = build.unknown("peak_price")
        build.row({peak: -1.0}, "paid_peak" if shape.peaks_partly_paid else 0.0)
        import_rows += [(t, build.row({**dict.fromkeys(controls[t], 0.0), peak: -1.0})) for t in intervals]
    cliques = [build.clique([*variables, slack]) for variables, slack in zip(controls, elastic, strict=True)]
    start = stored[cycle - 1] if cycle else start
    variables = np.array(controls, dtype=int)
    return _compile(build, shape, variables, cliques, elastic, discharge, start, sorted(import_rows))


def _add_devices(build: _Builder, shape: Shape, discharge: list[int], stored: list[int]) -> list[int]:
    """One interval's controls and their own limits."""
    reactive = {device: build.unknown() for device, wanted in enumerate(shape.reactive) if wanted}
    held = [build.unknown() for _ in range(shape.held)]
    curtailed = {device: build.unknown("curtailment") for device, wanted in enumerate(shape.curtailable) if wanted}
    active = {device: build.unknown() for device, wanted in enumerate(shape.scheduled) if wanted}
    for variable in held + [q for device, q in reactive.items() if device not in curtailed | active]:
        build.row({variable: 1.0}, -1.0)
        build.row({variable: -1.0}, -1.0)
    for device, share in curtailed.items():
        build.row({share: 1.0}, -1.0)
        build.row({share: -1.0})
        if device in reactive:
            build.circle(share, "available", "minus_available", reactive[device])
    for battery, ((device, p), out) in enumerate(zip(active.items(), discharge, strict=True)):
        build.circle(p, 0.0, 1.0, reactive.get(device))
        build.row({out: -1.0})
        build.row({out: -1.0, p: 1.0})
        if shape.directed:
            build.row({out: "direction_discharge", p: "direction_net"}, "direction_constant")
        if stored:
            build.row({stored[battery]: -1.0})
            build.row({stored[battery]: 1.0}, "stored_energy")
    return [*reactive.values(), *held, *curtailed.values(), *active.values()]


def _pairs(variables: Sequence[int]) -> list[tuple[int, int]]:
    return [(max(a, b), min(a, b)) for i, a in enumerate(variables) for b in variables[: i + 1]]


def _indices(values: Iterable[int]) -> np.ndarray:
    return np.fromiter(values, np.uint32)


def _pattern(build: _Builder) -> tuple[Pattern, dict[tuple[int, int], int]]:
    """The symbolic factorisation, and the slot of each (row, column)."""
    below: list[set[int]] = [set() for _ in build.sign]
    for row, column in [*build.equalities, *(pair for clique in build.cliques for pair in _pairs(clique))]:
        below[column].add(row)
    columns = []
    for column, entries in enumerate(below):
        columns.append(sorted(entries - {column}))
        if columns[-1]:
            below[columns[-1][0]].update(columns[-1])
    places = [(row, column) for column, entries in enumerate(columns) for row in [column, *entries]]
    slot = {place: number for number, place in enumerate(places)}
    pattern = Pattern(
        sign=np.array(build.sign, dtype=float),
        start=_indices(accumulate((len(entries) + 1 for entries in columns), initial=0)),
        below=_indices(row for row, _ in places),
        update=_indices(slot[b, a] for entries in columns for i, a in enumerate(entries) for b in entries[i:]),
    )
    return pattern, slot


def _compile(
    build: _Builder,
    shape: Shape,
    controls: np.ndarray,
    cliques: list[int],
    elastic: list[int],
    discharge: list[list[int]],
    start: list[int],
    import_rows: list[tuple[int, int]],
) -> Program:
    pattern, slot = _pattern(build)
    build.numbers += [("matrix", slot[place], weight) for place, weight in build.equalities.items()]
    width, spare = controls.shape[1] + 1, 48 + shape.intervals * (16 + 2 * shape.held)
    members = list(build.cliques)
    first_pair = _indices(accumulate((len(each) * (len(each) + 1) // 2 for each in members), initial=0))
    rows = RowPattern(
        first=_indices(
            [
                *(first for _, first, _ in build.rows),
                *range(build.coefficients, build.coefficients + spare * width + 1, width),
            ]
        ),
        variable=_indices(
            [*(variable for clique, _, _ in build.rows for variable in members[clique]), *[0] * (spare * width)]
        ),
        first_pair=first_pair[[clique for clique, _, _ in build.rows] + [0] * spare],
        pair_slot=_indices(slot[pair] for each in members for pair in _pairs(each)),
        curved=np.array([curved for _, _, curved in build.rows] + [False] * spare),
    )
    places = places_for(
        len(build.sign), len(slot), len(rows.curved), len(rows.variable), controls.size, shape.intervals, shape.nodes
    )
    placed = [(getattr(places, part) + index, number) for part, index, number in build.numbers]
    plain = [(place, number) for place, number in placed if not isinstance(number, str)]
    named = sorted((number, place) for place, number in placed if isinstance(number, str))
    elastic_cliques = {build.cliques[(each,)] for each in elastic}
    return Program(
        pattern=pattern,
        template=Template(
            place=_indices(place for place, _ in plain),
            value=np.array([number for _, number in plain], dtype=float),
            patch_place=_indices(place for _, place in named),
            elastic=_indices(elastic),
            elastic_rows=_indices(row for row, (clique, _, _) in enumerate(build.rows) if clique in elastic_cliques),
        ),
        rows=rows,
        fixed_rows=len(build.rows),
        places=places,
        variable=controls.astype(np.uint32),
        first_pair=first_pair[cliques],
        discharge=np.array(discharge, dtype=int),
        start=np.array(start, dtype=int),
        import_row=_indices(row for _, row in import_rows),
        import_interval=np.array([interval for interval, _ in import_rows], dtype=np.int64),
        patches=tuple(dict.fromkeys(name for name, _ in named)),
    )
