"""The value of a MATLAB expression: numbers, matrices, subscripts, and arithmetic element by element.

Every value is a matrix, as in MATLAB. The parser descends through this grammar, with one method for each line:

    sum      = product { ("+" | "-") product }
    product  = signed power { ("*" | "/" | ".*" | "./") signed power }
    power    = operand { ("^" | ".^") signed operand }
    operand  = number | "[" rows "]" | "(" sum ")" | function "(" sum ")" | variable [ subscripts ]
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

MAX_VALUES = 50_000_000  # computed in all of a file

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_NUMBER = r"(?:[0-9]++(?:\.(?![*/^])[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"  # the dot in "2.*x" is the operator's
_TOKEN = re.compile(
    rf"""{_NUMBER}
    | [A-Za-z][\w.]*\w | [A-Za-z]  # a name, such as mpc.bus
    | \[[^\[\]]*+\]                # a whole matrix
    | \.[*/^] | \S                 # an operator or a bracket
    """,
    re.VERBOSE,
)
_SPACED_OPERATOR = re.compile(r" ?(\.?[*/^] ?|[+-] )")
_MOST_QUOTED = 40


class UnreadableError(Exception):
    """Why a statement cannot be interpreted."""


class Variables:
    """The variables of a file, and a count of the values computed, so that a small file cannot fill the memory."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._computed = 0

    def matrix(self, name: str) -> np.ndarray:
        """A numeric variable or constant."""
        value = self.variables.get(name)
        if isinstance(value, np.ndarray):
            return value
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        raise UnreadableError(f"'{name[:_MOST_QUOTED]}' is no known number, matrix or function")

    def count(self, values: int) -> None:
        self._computed += values
        if self._computed > MAX_VALUES:
            raise UnreadableError(f"the file computes more than {MAX_VALUES:,} values")

    def counted(self, matrix: np.ndarray) -> np.ndarray:
        self.count(matrix.size)
        return matrix


def scalar(value: float) -> np.ndarray:
    return np.full((1, 1), float(value))


def evaluate(expression: str, workspace: Variables) -> np.ndarray:
    """The matrix that an expression stands for."""
    parser = _Parser(expression, workspace)
    value = parser.sum()
    parser.expect_end()
    return value


def subscripts_of(text: str, matrix: np.ndarray, workspace: Variables) -> tuple[np.ndarray, ...]:
    """The NumPy index for subscripts of a matrix, such as "(:, [3 4])"."""
    parser = _Parser(text, workspace)
    where = parser.subscripts(matrix)
    parser.expect_end()
    return where


class _Parser:
    """Reads one expression from left to right, and computes as it goes."""

    def __init__(self, expression: str, workspace: Variables) -> None:
        self._tokens: list[str] = _TOKEN.findall(expression)[::-1]  # the next one last
        self._workspace = workspace

    def sum(self) -> np.ndarray:
        value = self._product()
        while operator := self._take("+", "-"):
            value = self._apply(operator, value, self._product())
        return value

    def subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        self._expect("(")
        rows = self._subscript(matrix.shape[0])
        self._expect(",")
        columns = self._subscript(matrix.shape[1])
        self._expect(")")
        self._workspace.count(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def expect_end(self) -> None:
        if self._tokens:
            raise UnreadableError(f"'{self._tokens[-1][:_MOST_QUOTED]}' is not expected")

    def _next_is(self, *wanted: str) -> bool:
        return bool(self._tokens) and self._tokens[-1] in wanted

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._next_is(*wanted) else None

    def _expect(self, wanted: str) -> None:
        if not self._take(wanted):
            raise UnreadableError(f"'{wanted}' is expected")

    def _product(self) -> np.ndarray:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _power(self) -> np.ndarray:
        value = self._operand()
        while operator := self._take("^", ".^"):
            value = self._apply(operator, value, self._signed(self._operand))
        return value

    def _signed(self, unsigned: Callable[[], np.ndarray]) -> np.ndarray:
        sign = self._take("+", "-")
        if not sign:
            return unsigned()
        value = self._signed(unsigned)
        return self._workspace.counted(-value if sign == "-" else value)

    def _operand(self) -> np.ndarray:
        if not self._tokens:
            raise UnreadableError("a value is missing")
        token = self._tokens.pop()
        if re.fullmatch(_NUMBER, token):
            return scalar(float(token))
        if token.startswith("[") and len(token) > 1:
            return _matrix_literal(token[1:-1], self._workspace)
        if token == "(":
            return self._sum_to_bracket()
        is_function = token in _FUNCTIONS and token not in self._workspace.variables
        if is_function and self._take("("):
            return self._workspace.counted(_FUNCTIONS[token](self._sum_to_bracket()))
        matrix = self._workspace.matrix(token)
        return matrix[self.subscripts(matrix)] if self._next_is("(") else matrix

    def _sum_to_bracket(self) -> np.ndarray:
        value = self.sum()
        self._expect(")")
        return value

    def _apply(self, operator: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not _works_by_element(operator, left, right):
            raise UnreadableError("only arithmetic element by element is read")
        return self._workspace.counted(_OPERATORS[operator.removeprefix(".")](left, right))

    def _subscript(self, size: int) -> np.ndarray:
        """The positions, from 0, of a colon, a range or a list."""
        if self._take(":"):
            return np.arange(size)
        first = self._positions(size)
        if not self._take(":"):
            return first
        last = self._positions(size)
        if len(first) != 1 or len(last) != 1:
            raise UnreadableError("a range needs one number at each end")
        return np.arange(first[0], last[0] + 1)

    def _positions(self, size: int) -> np.ndarray:
        from_one = np.array([size]) if self._take("end") else self.sum().ravel()
        is_inside = (from_one >= 1) & (from_one <= size) & (from_one % 1 == 0)
        if not is_inside.all():
            raise UnreadableError("an index lies outside the matrix")
        return from_one.astype(int) - 1


def _works_by_element(operator: str, left: np.ndarray, right: np.ndarray) -> bool:
    """Without a dot, `*`, `/` and `^` are matrix algebra, unless their operands are single numbers."""
    left_is_number, right_is_number = left.size == 1, right.size == 1
    if operator == "*":
        return left_is_number or right_is_number
    if operator == "/":
        return right_is_number
    if operator == "^":
        return left_is_number and right_is_number
    return left_is_number or right_is_number or left.shape == right.shape


def _matrix_literal(content: str, workspace: Variables) -> np.ndarray:
    rows = [_row(text, workspace) for text in re.split("[;\n]", content)]
    rows = [row for row in rows if row]
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise UnreadableError(f"row {number} has {len(row)} values, and row 1 has {len(rows[0])}")
    return workspace.counted(np.array(rows, dtype=float) if rows else np.zeros((0, 0)))


def _row(text: str, workspace: Variables) -> list[float]:
    try:
        return [float(cell) for cell in text.replace(",", " ").split()]
    except ValueError:  # not only plain numbers
        values = [evaluate(cell, workspace) for cell in _cells(text)]
    if any(value.size != 1 for value in values):
        raise UnreadableError("a matrix inside a matrix is not read")
    return [value.item() for value in values]


def _cells(row: str) -> list[str]:
    """A space parts two values, unless it stands in brackets or beside a binary operator: [1 -2] but [1 - 2]."""
    single_spaced = " ".join(row.split())
    operators_closed_up = _SPACED_OPERATOR.sub(lambda match: match[1].strip(), single_spaced)
    cells, depth = [""], 0
    for character in operators_closed_up:
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        if character in " ," and depth == 0:
            cells.append("")
        else:
            cells[-1] += character
    return [cell for cell in cells if cell]
