"""The little MATLAB that MATPOWER cases use: assignments of numbers, matrices and arithmetic. Nothing is executed."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from networks.errors import NetworkError

MAX_VALUES = 50_000_000  # computed in all of a file

# What MATPOWER's idx_* functions return, in their order.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        (1, 2, 3, 4, *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_TEXT = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_PIECE = re.compile(rf"""(?<![\w)\]])(?:{_TEXT})|[%#][^\n]*|\.\.\.[^\n]*\n?|[^'"%#.\[\](){{}};,\n]+|.|\n""")
_NUMBER = r"(?:[0-9]++(?:\.(?![*/^])[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z][\w.]*\w|[A-Za-z]|\[[^\[\]]*+\]|\.[*/^]|\S")


class _Unreadable(Exception):
    """Why a statement cannot be interpreted."""


def variables_of(text: str) -> dict[str, Any]:
    """The variables that a case file assigns, by their full name such as `mpc.bus`: matrices, or lists of text."""
    reader = _Reader()
    for number, (line, statement) in enumerate(_statements(text)):
        if statement == "return":
            break
        if number == 0 and (header := re.match(r"function\b\s*\[?\s*(\w*)", statement)):
            reader.result = header[1]
            continue
        try:
            with np.errstate(all="ignore"):
                reader.run(statement)
        except (_Unreadable, RecursionError) as error:
            reason = error if isinstance(error, _Unreadable) else "it is nested too deeply"
            raise NetworkError(
                f"line {line}: cannot interpret `{' '.join(statement[:200].split())[:60]}`: {reason}. "
                "Skipping it could change the data. Correct it, or in MATPOWER run "
                "savecase('case.mat', loadcase(FILE)) and use that file."
            ) from None
    prefix = f"{reader.result}."
    return {
        f"mpc.{name.removeprefix(prefix)}" if name.startswith(prefix) else name: value
        for name, value in reader.variables.items()
    }


def _statements(text: str) -> Iterator[tuple[int, str]]:
    lines, comment_depth = text.split("\n"), 0
    for number, content in enumerate(lines):
        comment_depth += content.strip() == "%{"
        if comment_depth:
            comment_depth -= content.strip() == "%}"
            lines[number] = ""
    pieces: list[str] = []
    line = start = 1
    depth = 0
    for match in _PIECE.finditer("\n".join(lines) + "\n"):
        piece = match[0]
        line += piece.endswith("\n")
        if depth == 0 and piece in (";", ",", "\n"):
            if statement := "".join(pieces).strip():
                yield start, statement
            pieces, start = [], line
        elif piece[0] not in "%#":
            depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
            pieces.append(" " if piece.startswith("...") else piece)
    if depth:
        raise NetworkError(f"line {start}: a bracket is not closed, or closed twice. Check that the file is complete.")


class _Reader:
    """Runs statements. Every number is a matrix, as in MATLAB."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.result = "mpc"
        self._tokens: list[str] = []  # the next one last
        self._computed = 0

    def run(self, statement: str) -> None:
        target, _, source = (part.strip() for part in statement.partition("="))
        if statement in ("end", "endfunction"):
            return
        if statement == "define_constants":
            for names, values in _COLUMNS.values():
                self._define(names.split(), values)
        elif source in _COLUMNS and target.startswith("["):
            self._define(re.findall(r"\w+|~", target), _COLUMNS[source][1])
        elif not source or not (parts := re.fullmatch(r"([A-Za-z][\w.]*+)\s*+(\(.*\))?", target, re.DOTALL)):
            raise _Unreadable("only assignments are read")
        elif parts[2]:
            matrix, value = self._matrix(parts[1]).copy(), self._evaluate(source)
            self._tokens = _TOKEN.findall(parts[2])[::-1]
            where = self._subscripts(self._counted(matrix))
            if self._tokens or (value.size != 1 and value.shape != matrix[where].shape):
                raise _Unreadable("the two sides differ in size")
            matrix[where] = value
            self.variables[parts[1]] = matrix
        elif re.fullmatch(_TEXT, source) or (source[0], source[-1]) == ("{", "}"):
            self.variables[target] = [each[1:-1].replace("''", "'") for each in re.findall(_TEXT, source)]
        else:
            self.variables[target] = self._evaluate(source)

    def _define(self, names: list[str], values: tuple[int, ...]) -> None:
        self.variables |= {name: np.full((1, 1), float(value)) for name, value in zip(names, values, strict=False)}

    def _matrix(self, name: str) -> np.ndarray:
        if isinstance(value := self.variables.get(name), np.ndarray):
            return value
        if name in _CONSTANTS:
            return np.full((1, 1), _CONSTANTS[name])
        raise _Unreadable(f"'{name[:40]}' is no known number, matrix or function")

    def _spend(self, values: int) -> None:
        self._computed += values
        if self._computed > MAX_VALUES:
            raise _Unreadable(f"the file computes more than {MAX_VALUES:,} values")

    def _counted(self, matrix: np.ndarray) -> np.ndarray:
        self._spend(matrix.size)
        return matrix

    def _evaluate(self, source: str) -> np.ndarray:
        outer, self._tokens = self._tokens, _TOKEN.findall(source)[::-1]
        value = self._sum()
        if self._tokens:
            raise _Unreadable(f"'{self._tokens[-1][:40]}' is not expected")
        self._tokens = outer
        return value

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else ""

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise _Unreadable(f"'{wanted}' is expected")

    def _sum(self) -> np.ndarray:
        value = self._product()
        while operator := self._take("+", "-"):
            value = self._apply(operator, value, self._product())
        return value

    def _product(self) -> np.ndarray:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        if sign := self._take("+", "-"):
            return self._counted(self._signed(operand) * (-1 if sign == "-" else 1))
        return operand()

    def _power(self) -> np.ndarray:
        value = self._operand()
        while operator := self._take("^", ".^"):
            value = self._apply(operator, value, self._signed(self._operand))
        return value

    def _apply(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        one_left, one_right = left.size == 1, right.size == 1
        by_element = {"*": one_left or one_right, "/": one_right, "^": one_left and one_right}
        if not by_element.get(operator, one_left or one_right or left.shape == right.shape):
            raise _Unreadable("only arithmetic element by element is read")
        return self._counted(_OPERATORS[operator[-1]](left, right))

    def _operand(self) -> np.ndarray:
        if not self._tokens:
            raise _Unreadable("a value is missing")
        token = self._tokens.pop()
        if re.fullmatch(_NUMBER, token):
            return np.full((1, 1), float(token))
        if token[0] == "[" and len(token) > 1:
            return self._literal(token[1:-1])
        if token == "(" or (token in _FUNCTIONS and token not in self.variables and self._take("(")):
            value = self._sum()
            self._expect(")")
            return value if token == "(" else self._counted(_FUNCTIONS[token](value))
        matrix = self._matrix(token)
        return matrix[self._subscripts(matrix)] if self._tokens[-1:] == ["("] else matrix

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        chosen = []
        for opening, size in zip("(,", matrix.shape, strict=True):
            self._expect(opening)
            if self._take(":"):
                chosen.append(np.arange(size))
                continue
            positions = self._positions(size)
            if self._take(":"):
                if len(positions) != 1 or len(last := self._positions(size)) != 1:
                    raise _Unreadable("a range needs one number at each end")
                positions = np.arange(positions[0], last[0] + 1)
            chosen.append(positions)
        self._expect(")")
        self._spend(len(chosen[0]) * len(chosen[1]))
        return np.ix_(*chosen)

    def _positions(self, size: int) -> np.ndarray:
        values = np.array([size]) if self._take("end") else self._sum().ravel()
        if not ((values >= 1) & (values <= size) & (values % 1 == 0)).all():
            raise _Unreadable("an index lies outside the matrix")
        return values.astype(int) - 1

    def _literal(self, content: str) -> np.ndarray:
        rows = [row for text in re.split("[;\n]", content) if (row := self._row(text))]
        for number, row in enumerate(rows, start=1):
            if len(row) != len(rows[0]):
                raise _Unreadable(f"row {number} has {len(row)} values, and row 1 has {len(rows[0])}")
        return self._counted(np.array(rows, dtype=float) if rows else np.zeros((0, 0)))

    def _row(self, text: str) -> list[float]:
        try:
            return [float(cell) for cell in text.replace(",", " ").split()]
        except ValueError:
            pass
        # A space parts two values, unless it stands in brackets or beside a binary operator: [1 -2] but [1 - 2].
        cells, depth = [""], 0
        for character in re.sub(r" ?(\.?[*/^] ?|[+-] )", lambda match: match[1].strip(), " ".join(text.split())):
            depth += (character == "(") - (character == ")")
            if character in " ," and depth == 0:
                cells.append("")
            else:
                cells[-1] += character
        values = [self._evaluate(cell) for cell in cells if cell]
        if any(value.size != 1 for value in values):
            raise _Unreadable("a matrix inside a matrix is not read")
        return [value.item() for value in values]
