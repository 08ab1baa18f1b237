"""What comes before a siting study can be operated: its inputs, the compiled engine, and the proposed upgrades."""

from planner.kinds.options import RunOptions
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.warm_up import warm_up
from planner.kinds.siting.proposals.propose import with_proposals
from planner.kinds.siting.study import SitingStudy


def prepared_model(study: SitingStudy, options: RunOptions, names_first_year: bool = False) -> OperatingModel:
    """The model of the study with its proposals. Proposing needs the engine, so that is made ready first."""
    with options.progress.phase("Reading the network and the series"):
        model = OperatingModel(resolve_inputs(study), options.engine, names_first_year)
    warm_up(model, options.progress, options.workers)
    with options.progress.phase("Proposing upgrades"):
        inputs = with_proposals(model.inputs)
        return model if inputs is model.inputs else OperatingModel(inputs, options.engine, names_first_year)
