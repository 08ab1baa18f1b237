"""The part of a siting study that describes the network, its loads and its plants."""

from typing import Any, Self

from pydantic import model_validator

from planner.study.table import KeyProblem, Name, NonNegative, Positive, Table, require_distinct

Bus = int | str


class Network(Table):
    """The network and its limits."""

    source: Any
    """A built-in name, a file beside the study, or in Python a `pandapowerNet`."""
    min_vm_pu: Positive | None = None
    """Lowest voltage at any bus."""
    max_vm_pu: Positive | None = None
    """Highest voltage at any bus."""
    max_loading_percent: Positive | None = None
    """Highest loading of any line or transformer."""
    max_import_mw: float | None = None
    """Highest total import of all external grids."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.min_vm_pu and self.max_vm_pu and self.min_vm_pu >= self.max_vm_pu:
            raise KeyProblem("min_vm_pu", "is not below max_vm_pu. Swap or widen them.")
        return self


class LoadRule(Table):
    """Gives loads a profile. The first rule that matches a load applies."""

    match: Name
    """A pattern for the load's name, with `*` and `?`."""
    profile: Name
    """The profile that multiplies the load's power."""


class Plant(Table):
    """A plant added to the network in the futures that name it. The OPF sets its reactive power."""

    name: Name
    """Names the plant in futures and results."""
    bus: Bus
    """Its bus, by index or name."""
    p_mw: NonNegative
    """Active power where its profile is 1."""
    sn_mva: Positive | None = None
    """Rating of its converter. Left out, it is `p_mw`."""
    profile: Name
    """The profile that multiplies `p_mw`."""


class NetworkInputs(Table):
    """The keys by which a study gets its network."""

    network: Network
    """The network and its limits."""
    loads: list[LoadRule] = []
    """Profiles of the network's loads."""
    generators: list[Plant] = []
    """Plants that are not in the network yet."""

    @model_validator(mode="after")
    def _check_plant_names(self) -> Self:
        require_distinct("generators", (plant.name for plant in self.generators))
        return self
