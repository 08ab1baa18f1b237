"""Complex quantities in the Pyomo model, as pairs of real expressions. A voltage is `V = e + jf`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pyomo.core as pyo
from scipy.sparse import csr_array


class Phasor(NamedTuple):
    """Pyomo expressions, or numbers, for a real and an imaginary part."""

    real: Any
    imag: Any


def total(phasors: Iterable[Phasor]) -> Phasor:
    """Their sum."""
    terms = list(phasors)
    return Phasor(sum(term.real for term in terms), sum(term.imag for term in terms))


def product(a: Phasor | complex, b: Phasor) -> Phasor:
    """`a b`."""
    return Phasor(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def power(voltage: Phasor, current: Phasor) -> Phasor:
    """`V conj(I)`."""
    return product(voltage, Phasor(current.real, -current.imag))


def squared(a: Phasor) -> Any:
    """`|a|²`."""
    return a.real**2 + a.imag**2


def voltage_at(block: Any, node: int) -> Phasor:
    """A node's voltage in one interval."""
    return Phasor(block.e[node], block.f[node])


def times_voltage(block: Any, matrix: csr_array, row: int, nodes: int | None = None) -> Phasor:
    """A row of `matrix @ V`, summed over the first `nodes` or over all."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    terms = zip(matrix.indices[entries].tolist(), matrix.data[entries].astype(complex).tolist(), strict=True)
    return total(product(weight, voltage_at(block, node)) for node, weight in terms if nodes is None or node < nodes)


def as_variable(block: Any, value: Phasor) -> Phasor:
    """New variables that equal a phasor, so that it can be multiplied once more and still be quadratic."""
    variable = Phasor(block.auxiliary.add(), block.auxiliary.add())
    block.flow.add(variable.real == value.real)
    block.flow.add(variable.imag == value.imag)
    return variable


def complex_variables(block: Any, name: str, indices: Iterable[Any]) -> None:
    """Add complex variables to a block. `item` gives one of them."""
    block.add_component(name, pyo.Var(list(indices), ("real", "imag")))


def item(variables: Any, *index: int) -> Phasor:
    """One of some `complex_variables`."""
    return Phasor(variables[*index, "real"], variables[*index, "imag"])


def fix(variable: Phasor, value: complex) -> None:
    """Give a complex variable the value that it has in one problem."""
    variable.real.fix(float(value.real))
    variable.imag.fix(float(value.imag))
