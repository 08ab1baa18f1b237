"""The part of a siting study that lists what may be built in place of storage, or beside it."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from planner.study.table import KeyProblem, Name, NonNegative, Positive, Table

Elements = list[int | str]  # by index or name
VoltagePu = Annotated[float, Field(ge=0.5, le=1.5)]
RemedyKind = Literal["tap_setting", "tap_changer", "regulator", "capacitor", "open_point", "curtailment", "contract"]


class Works(Table):
    """One change to some lines or transformers."""

    lines: Elements = []
    """The lines that it changes, by index or name."""
    trafos: Elements = []
    """The two-winding transformers that it changes, by index or name."""
    add_parallel: int = Field(default=0, ge=0, le=10)
    """How many like circuits it adds beside each."""
    std_type: Name | None = None
    """A pandapower standard type whose rating and impedance each gets."""
    parameters: dict[str, NonNegative] | None = None
    """The rating and impedance of a `std_type` that the network does not define, by pandapower column."""
    sn_mva: Positive | None = None
    """A transformer's new rating, at the same per-unit impedance and losses."""
    max_i_ka: Positive | None = None
    """A line's new rating, at the same impedance."""

    @property
    def _says_how(self) -> bool:
        return bool(self.add_parallel or self.std_type or self.sn_mva or self.max_i_ka)

    @property
    def _needs_branches(self) -> bool:
        return True

    @model_validator(mode="after")
    def _check_change(self) -> Self:
        if self.parameters and not self.std_type:
            raise KeyProblem("std_type", "this key is missing. Name the type that has these `parameters`.")
        if not self.lines and not self.trafos:
            if self._needs_branches:
                raise KeyProblem("lines", "the upgrade changes nothing. List its `lines` or `trafos`.")
            return self
        if not self._says_how:
            raise KeyProblem("add_parallel", "the upgrade changes nothing. Give this, std_type, sn_mva or max_i_ka.")
        if self.sn_mva and not self.trafos:
            raise KeyProblem("sn_mva", "rates transformers, and none is listed. For lines, give max_i_ka.")
        if self.max_i_ka and not self.lines:
            raise KeyProblem("max_i_ka", "rates lines, and none is listed. For transformers, give sn_mva.")
        return self


class TapSetting(Table):
    """A new set-point for transformers that have taps: a fixed position, or a band for their relay."""

    trafos: Elements = Field(min_length=1)
    """The two-winding transformers, by index or name."""
    tap_pos: int | None = None
    """The position at which their taps stay."""
    vm_lower_pu: VoltagePu | None = None
    """In place of `tap_pos`: the lower edge of the band in which each holds its low-voltage bus."""
    vm_upper_pu: VoltagePu | None = None
    """The upper edge of that band."""

    @model_validator(mode="after")
    def _check_setting(self) -> Self:
        band = [each for each in (self.vm_lower_pu, self.vm_upper_pu) if each is not None]
        if len(band) != (2 if self.tap_pos is None else 0):
            raise KeyProblem("tap_pos", "give either this key, or both vm_lower_pu and vm_upper_pu.")
        if band:
            _check_band(*band)
        return self


class _NewTaps(Table):
    """Taps that move under load, with their relay."""

    vm_lower_pu: VoltagePu
    """The lowest voltage of the band that its relay holds."""
    vm_upper_pu: VoltagePu
    """The highest voltage of that band."""
    steps: int = Field(default=4, ge=1, le=32)
    """The positions on each side of the neutral one."""
    step_percent: float = Field(default=2.5, ge=0.1, le=10)
    """The change of ratio from one position to the next."""

    @model_validator(mode="after")
    def _check_taps(self) -> Self:
        _check_band(self.vm_lower_pu, self.vm_upper_pu)
        if 100 * (self.vm_upper_pu - self.vm_lower_pu) <= self.step_percent:
            raise KeyProblem("step_percent", "one step would jump over the band. Widen the band, or use smaller steps.")
        if self.steps * self.step_percent > 30:
            raise KeyProblem("steps", "the range is over 30 % on each side. Use fewer or smaller steps.")
        return self


def _check_band(lower_pu: float, upper_pu: float) -> None:
    if lower_pu >= upper_pu:
        raise KeyProblem("vm_lower_pu", "is not below vm_upper_pu. Swap or widen them.")


class NewTapChanger(_NewTaps):
    """An on-load tap changer that holds a transformer's low-voltage bus in a band."""

    trafos: Elements = Field(min_length=1)
    """The two-winding transformers that get one, by index or name."""


class Regulator(_NewTaps):
    """A voltage regulator at the supply end of a line. It holds the start of that line in a band."""

    line: int | str
    """The line, by index or name."""
    sn_mva: Positive
    """The power that it can pass."""


class Capacitor(Table):
    """A capacitor that is always switched on."""

    bus: int | str
    """Its bus, by index or name."""
    q_mvar: Annotated[float, Field(gt=0, le=1e4)]
    """The reactive power that it gives at the rated voltage."""


class OpenPoint(Table):
    """Another place for an open point. The same buses must stay supplied."""

    open: Elements = []
    """The switches to open, by index or name."""
    close: Elements = []
    """The switches to close, by index or name."""

    @model_validator(mode="after")
    def _check_switches(self) -> Self:
        if not self.open and not self.close:
            raise KeyProblem("close", "no switch changes. List the switches to `open` and to `close`.")
        return self


class Curtailment(Table):
    """The right to curtail some plants."""

    generators: list[Name] = []
    """Plants of the study's `generators`, by name."""
    sgens: Elements = []
    """Static generators of the network, by index or name."""
    price_per_mwh: NonNegative
    """Paid for each MWh that is curtailed."""

    @model_validator(mode="after")
    def _check_plants(self) -> Self:
        if not self.generators and not self.sgens:
            raise KeyProblem("sgens", "no plant is named. List `sgens` of the network or `generators` of the study.")
        return self


class Contract(Table):
    """A contract to turn down some loads when the network needs it."""

    loads: Elements = Field(min_length=1)
    """Loads of the network by index or name, or new loads by name."""
    max_mw: Positive
    """The most that they turn down together. Each has a share of it, in proportion to what it draws."""
    price_per_mwh: NonNegative
    """Paid for each MWh that is not drawn."""
    fee_per_year: NonNegative = 0.0
    """Paid in every year from the start of the contract to the end of the horizon."""


class Upgrade(Works):
    """Wires or a remedy that may be built. Each future builds it in the year of least cost, or never."""

    name: str = Field(pattern=r"^[^+\s]([^+]{0,98}[^+\s])?$")
    """Names it in alternatives, as `upgrade:NAME`. No plus sign."""
    cost: NonNegative
    """The investment."""
    life_years: float = Field(ge=1)
    """It is bought again when this is over, and the life left at the horizon has a residual value."""
    lead_years: int = Field(default=0, ge=0, le=100)
    """The whole years from its order to its first year of service."""
    works: list[Works] = []
    """Further changes to lines or transformers, where they differ from branch to branch."""
    tap_setting: TapSetting | None = None
    """A new tap position, or a new band for a relay."""
    tap_changer: NewTapChanger | None = None
    """An on-load tap changer for a transformer."""
    regulator: Regulator | None = None
    """A voltage regulator in a line."""
    capacitor: Capacitor | None = None
    """A capacitor at a bus."""
    open_point: OpenPoint | None = None
    """Switches to open and to close."""
    curtailment: Curtailment | None = None
    """The right to curtail plants at a price."""
    contract: Contract | None = None
    """A contract to turn down loads at a price."""

    @model_validator(mode="after")
    def _check_name(self) -> Self:
        if re.search(r":year[0-9]+$", self.name):
            raise KeyProblem("name", "ends like the year in an alternative's label. Choose another ending.")
        return self

    @property
    def _needs_branches(self) -> bool:
        taps = self.tap_setting or self.tap_changer or self.regulator
        other_change = self.works or taps or self.capacitor or self.open_point or self.curtailment or self.contract
        return self._says_how or not other_change


class Wires(Table):
    """Asks for proposed reinforcement: the lines and transformers that keep all limits without storage."""

    catalogue: Name | None = None
    """A CSV or Excel file beside the study, with types and prices. Left out, the indicative one that is shipped."""
    price_scale: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """Multiplies every price of the catalogue, for inflation or another currency."""
    life_years: float = Field(default=40, ge=1)
    """The life of the proposed wires."""
    lead_years: int = Field(default=0, ge=0, le=100)
    """The whole years from their order to their first year of service."""


class Remedies(Table):
    """Asks for the cheap remedies that suit the network's needs. They are priced from the catalogue of `wires`."""

    kinds: Annotated[list[RemedyKind], Field(min_length=1)] | None = None
    """The kinds to try. Left out, all that have a price."""
    life_years: float = Field(default=20, ge=1)
    """The life of the proposed remedies."""
    lead_years: int = Field(default=0, ge=0, le=100)
    """The whole years from their order to their first year of service."""
    curtailment_price_per_mwh: NonNegative | None = None
    """What curtailing a plant would cost. Left out, curtailment is not proposed."""
    contract_price_per_mwh: NonNegative | None = None
    """What turning down a load would cost. Left out, no contract is proposed."""
    contract_fee_per_mw_year: NonNegative = 0.0
    """The yearly fee of a proposed contract, for each MW that it can turn down."""
    contract_max_share: float = Field(default=0.2, gt=0, le=1)
    """The largest share of its loads' peak that a proposed contract may turn down."""

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        prices = {"curtailment": self.curtailment_price_per_mwh, "contract": self.contract_price_per_mwh}
        for kind, price in prices.items():
            if price is None and kind in (self.kinds or ()):
                raise KeyProblem(
                    f"{kind}_price_per_mwh", f"this key is missing. Add it, or remove '{kind}' from kinds."
                )
        for key in ("contract_fee_per_mw_year", "contract_max_share"):
            if key in self.model_fields_set and self.contract_price_per_mwh is None:
                raise KeyProblem(key, "no contract is proposed without contract_price_per_mwh. Add that.")
        return self
