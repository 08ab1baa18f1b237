"""The little MATLAB that MATPOWER cases use: assignments of numbers, matrices and arithmetic. Nothing is executed."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from networks.errors import NetworkError
from networks.io.matlab_expressions import UnreadableError, Variables, evaluate, scalar, subscripts_of

# What MATPOWER's idx_* functions return: the names, and the number of each.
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

_TEXT = r"'(?:[^'\n]|'')*+'" + r'|"[^"\n]*+"'
_PIECE = re.compile(
    rf"""(?<![\w)\]])(?:{_TEXT})   # quoted text; after a name or a bracket, a quote transposes
    | [%\#][^\n]*                  # a comment
    | \.\.\.[^\n]*\n?              # a continuation
    | [^'"%\#.\[\](){{}};,\n]+     # a run of characters that cannot end or nest a statement
    | . | \n
    """,
    re.VERBOSE,
)
_FUNCTION_HEADER = re.compile(r"function\b\s*\[?\s*(?P<result>\w*)")
_TARGET = re.compile(r"(?P<name>[A-Za-z][\w.]*+)\s*+(?P<subscripts>\(.*\))?", re.DOTALL)


def variables_of(text: str) -> dict[str, Any]:
    """The variables that a case file assigns, as matrices or lists of text.

    They go by their full names, such as `mpc.bus`. Whatever the file calls its result is renamed `mpc`.
    """
    workspace, result = Variables(), "mpc"
    for number, (line, statement) in enumerate(_statements(text)):
        if statement == "return":
            break
        if number == 0 and (header := _FUNCTION_HEADER.match(statement)):
            result = header["result"]
            continue
        try:
            with np.errstate(all="ignore"):
                _run(statement, workspace)
        except UnreadableError as error:
            raise _refusal(line, statement, str(error)) from None
        except RecursionError:
            raise _refusal(line, statement, "it is nested too deeply") from None
    prefix = f"{result}."
    return {
        f"mpc.{name.removeprefix(prefix)}" if name.startswith(prefix) else name: value
        for name, value in workspace.variables.items()
    }


def _refusal(line: int, statement: str, reason: str) -> NetworkError:
    start = " ".join(statement[:200].split())[:60]
    return NetworkError(
        f"line {line}: cannot interpret `{start}`: {reason}. Skipping it could change the data. Correct it, or in "
        "MATPOWER run savecase('case.mat', loadcase(FILE)) and use that file."
    )


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    pieces: list[str] = []
    line = first_line = 1
    open_brackets = 0
    for match in _PIECE.finditer(_without_block_comments(text) + "\n"):
        piece = match[0]
        if piece.endswith("\n"):
            line += 1
        if piece in (";", ",", "\n") and not open_brackets:
            statement = "".join(pieces).strip()
            if statement:
                yield first_line, statement
            pieces, first_line = [], line
        elif piece.startswith("..."):
            pieces.append(" ")
        elif not piece.startswith(("%", "#")):
            pieces.append(piece)
            if piece in ("[", "(", "{"):
                open_brackets += 1
            elif piece in ("]", ")", "}"):
                open_brackets -= 1
    if open_brackets:
        problem = "a bracket is not closed, or closed twice. Check that the file is complete."
        raise NetworkError(f"line {first_line}: {problem}")


def _without_block_comments(text: str) -> str:
    """The lines from %{ to %} are emptied, so that the others keep their numbers."""
    lines, depth = [], 0
    for line in text.split("\n"):
        if line.strip() == "%{":
            depth += 1
        lines.append("" if depth else line)
        if depth and line.strip() == "%}":
            depth -= 1
    return "\n".join(lines)


def _run(statement: str, workspace: Variables) -> None:
    if statement in ("end", "endfunction"):
        return
    target, _, source = (part.strip() for part in statement.partition("="))
    if statement == "define_constants":
        for names, numbers in _COLUMNS.values():
            _define(names.split(), numbers, workspace)
    elif source in _COLUMNS and target.startswith("["):  # such as [PQ, PV, ~] = idx_bus
        _, numbers = _COLUMNS[source]
        _define(re.findall(r"\w+|~", target), numbers, workspace)
    else:
        _assign(target, source, workspace)


def _define(names: Sequence[str], numbers: Sequence[int], workspace: Variables) -> None:
    for name, number in zip(names, numbers, strict=False):
        workspace.variables[name] = scalar(number)


def _assign(target: str, source: str, workspace: Variables) -> None:
    parts = _TARGET.fullmatch(target)
    if not source or not parts:
        raise UnreadableError("only assignments are read")
    is_cell_array = source.startswith("{") and source.endswith("}")
    if parts["subscripts"]:
        _assign_part(parts["name"], parts["subscripts"], source, workspace)
    elif is_cell_array or re.fullmatch(_TEXT, source):
        workspace.variables[target] = [quoted[1:-1].replace("''", "'") for quoted in re.findall(_TEXT, source)]
    else:
        workspace.variables[target] = evaluate(source, workspace)


def _assign_part(name: str, subscripts: str, source: str, workspace: Variables) -> None:
    matrix = workspace.counted(workspace.matrix(name).copy())
    value = evaluate(source, workspace)
    where = subscripts_of(subscripts, matrix, workspace)
    if value.size != 1 and value.shape != matrix[where].shape:
        raise UnreadableError("the two sides differ in size")
    matrix[where] = value
    workspace.variables[name] = matrix
