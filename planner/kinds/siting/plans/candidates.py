"""The buses at which a study may place batteries, each with its reason."""

import numpy as np
import pandas as pd

from networks.candidates import candidate_buses
from planner.kinds.siting.inputs.feeder import resolve_bus
from planner.kinds.siting.operation.job import Job
from planner.study.base import study_error
from solvers.opf.batch.flow import power_flow
from solvers.opf.engine import solve_intervals
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.problems import with_set_points


def candidate_table(job: Job) -> pd.DataFrame:
    """`bus`, `element` and `reason`, by rising bus."""
    study, wanted, grid = job.study, job.study.alternatives, job.grid
    barred = {resolve_bus(study, job.feeder, bus, "alternatives.barred_buses") for bus in wanted.barred_buses}
    if "filter" in wanted.model_fields_set and wanted.buses != "auto":
        raise study_error(study, "alternatives.filter", 'it applies to buses = "auto" only. Set that, or remove it.')
    if wanted.buses == "auto":
        reasons = _filtered(job, barred)
    elif wanted.buses == "all":
        # Coupled buses are one node, so the first of them stands for all.
        allowed = sorted(set(grid.node_of_bus) - barred, reverse=True)
        first_buses = {grid.node_of_bus[bus]: bus for bus in allowed}
        reasons = {bus: "all buses are tried" for node, bus in first_buses.items() if node not in grid.slack_nodes}
    else:
        listed = [resolve_bus(study, job.feeder, bus, "alternatives.buses") for bus in wanted.buses]
        if repeated := [bus for bus in listed if listed.count(bus) > 1]:
            raise study_error(study, "alternatives.buses", f"bus {repeated[0]} is given twice. Remove one.")
        reasons = {bus: "listed in the study" for bus in listed if bus not in barred}
    if not reasons:
        raise study_error(study, "alternatives.buses", "no candidate bus is left. List some, or bar fewer.")
    rows = [(bus, grid.node_label[grid.node_of_bus[bus]], reasons[bus]) for bus in sorted(reasons)]
    return pd.DataFrame(rows, columns=["bus", "element", "reason"])


def _filtered(job: Job, barred: set[int]) -> dict[int, str]:
    thresholds = job.study.alternatives.filter.model_dump()
    kept = candidate_buses(job.grid, _critical_voltages(job), barred=barred, **thresholds)
    return {bus: ", ".join(reasons) for bus, reasons in kept.items()}


def _critical_voltages(job: Job) -> np.ndarray:
    """`[interval, node]` without storage, at each section's highest and lowest net load in each future."""
    voltage = np.empty((len(job.futures), 2, len(job.grid.node_label)), dtype=complex)
    voltage[..., job.grid.slack_nodes] = job.grid.slack_voltage_pu
    for scenes in job.scenes:
        for future, scene in enumerate(scenes):
            case = scene.cases[()]
            fed_mw = np.outer(case.load_factor, case.load_mva.real.sum(axis=1))
            fed_mw += case.other_mva.real.sum(axis=1) + case.plant_mw.sum(axis=1)
            year, interval = np.unravel_index([fed_mw.argmin(), fed_mw.argmax()], fed_mw.shape)
            idle = PriceDriven(case, np.zeros(fed_mw.shape), "batch")
            problems = idle.problems((), year, interval)
            best = solve_intervals(problems, "batch")
            set_points = best.p_mw + 1j * best.q_mvar
            fed = with_set_points(problems.injection_mva, case.section, case.plants.node, set_points, best.held_q_mvar)
            voltage[future][:, case.section.nodes] = power_flow(case.section, fed[:, 0])
    return voltage.reshape(-1, voltage.shape[-1])
