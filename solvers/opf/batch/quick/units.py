"""The controls of some problems as the quick solve takes them: each unit is a setting, or a plant to be curtailed."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from networks.sections import Section
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.quick.model import Converters, Sites
from solvers.opf.problem.controls import Control, SetPoint
from solvers.opf.problem.problems import Problems

_MOST_REMEMBERED = 256  # for a section


class Part(NamedTuple):
    """Some units of a control."""

    control: int  # its number in `Problems.controls`
    chosen: slice | np.ndarray  # which of its units
    settings: slice  # their numbers among the settings, or among the plants


class Units(NamedTuple):
    """All of it depends only on where the devices are and on what may be set, and not on their ratings."""

    settings: list[Part]  # reactive powers first, and the batteries' net discharge last
    plants: Part | None
    converters: Converters
    sites: Sites


_KNOWN: WeakKeyDictionary[Section, dict[bytes, Units]] = WeakKeyDictionary()


def units_for(problems: Problems, controls: list[Control]) -> Units:
    """The units of these problems, whose controls are given."""
    devices, known = problems.devices, _KNOWN.setdefault(problems.section, {})
    reducible = [problems.reduction.connection] if problems.reduction and problems.reduction.is_allowed else []
    described = (devices.node, devices.reactive, devices.curtailable, devices.scheduled, *reducible)
    key = b" ".join(each.tobytes() for each in described)
    if (units := known.get(key)) is None:
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        units = known[key] = _units(problems, controls)
    return units


def _units(problems: Problems, controls: list[Control]) -> Units:
    devices, parts, plants = problems.devices, [], None
    settings: list[tuple[Control, int]] = []
    for number, control in sorted(enumerate(controls), key=lambda each: each[1].from_store):
        is_setting = np.ones(len(control.units), dtype=bool)
        if control.set_point is SetPoint.P_MW:
            is_setting = devices.on_circle[control.units]
        if not is_setting.all():
            plants = Part(number, _chosen(~is_setting), slice(None))
        if is_setting.any():
            parts.append(Part(number, _chosen(is_setting), slice(len(settings), len(settings) + is_setting.sum())))
            settings += [(control, column) for column in control.units[is_setting].tolist()]

    plant_device = controls[plants.control].units[plants.chosen] if plants else np.zeros(0, dtype=int)
    of_settings = np.array([problems.connections(control.set_point)[column] for control, column in settings], int)
    connection = np.r_[of_settings, devices.node[plant_device]].astype(np.uint32)
    network = factorised(problems.section)
    sites = Sites(
        connection=connection,
        node=network.nodes_of(connection),
        impedance=network.impedance(of_settings),
        among_settings=np.ascontiguousarray(network.loss_hessian(of_settings)),
        of_plant=network.loss_hessian_diagonal(devices.node[plant_device]),
        plant_device=plant_device.astype(np.uint32),
        device_connection=devices.node.astype(np.uint32),
    )
    return Units(parts, plants, _converters(problems, settings), sites)


def _chosen(mask: np.ndarray) -> slice | np.ndarray:
    """An index that makes no copy where it takes all."""
    return slice(None) if mask.all() else np.flatnonzero(mask)


def _converters(problems: Problems, settings: list[tuple[Control, int]]) -> Converters:
    """A circle stands for the bounds of its reactive power, and for those of a battery's net discharge."""
    on_circle = problems.devices.on_circle
    reactive = {column: at for at, (control, column) in enumerate(settings) if control.set_point is SetPoint.Q_MVAR}
    boxes, circles = [], []
    for at, (control, column) in enumerate(settings):
        if control.set_point is SetPoint.P_MW:
            circles.append((at, reactive[column], column))
        if not (control.from_store or (control.set_point is SetPoint.Q_MVAR and on_circle[column])):
            boxes.append(at)
    return Converters(
        box=np.array(boxes, dtype=np.uint32),
        box_bound=np.array([(settings[at][0].lowest, settings[at][0].highest) for at in boxes]).reshape(-1, 2),
        circle=np.array(circles, dtype=np.uint32).reshape(-1, 3),
    )
