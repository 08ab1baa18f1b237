"""Units of power, energy and price, as headings and users write them."""

import re
from dataclasses import dataclass
from typing import Literal

DAYS_A_YEAR = 365

_PREFIX_TO_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_HUNDREDTHS = {"ct", "cts", "c", "c€", "€c", "€ct", "ct€", "eurct", "usc", "snt"}
_HUNDREDTHS |= {"p", "pence", "gbx", "rp", "øre", "öre", "ore", "gr"}
_CURRENCY_OF_SIGN = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$"}

_LETTER = r"[^\W\d_]"
_WORD_START = rf"(?<!{_LETTER})"
_WORD_END = rf"(?!{_LETTER})"
_PER_ENERGY = rf"(?P<prefix>[km])whr?{_WORD_END}"
_PRICE = re.compile(  # EUR/MWh, ct per kWh
    rf"(?:(?P<money>(?:{_LETTER}|[€$£¢¥₹]){{1,10}})\.?[\s_]*)?"
    rf"(?:/|{_WORD_START}(?:per|pro|je){_WORD_END})[\s_]*{_PER_ENERGY}",
    re.IGNORECASE,
)
_PRICE_WITHOUT_PER = re.compile(  # in price_eur_mwh, only a known currency shows that it is no energy
    rf"{_WORD_START}(?P<money>eur|usd|gbp|chf|aud|cad|dkk|nok|sek|pln|ct|cents?|[€$£])[\s_-]*{_PER_ENERGY}",
    re.IGNORECASE,
)
_POWER_OR_ENERGY = re.compile(
    rf"{_WORD_START}(?<!/)(?P<prefix>[kmg]?)w(?P<hour>hr?)?{_WORD_END}"
    r"(?!\d|\s*/\s*(?:m[2²^]|k?wp?\b))",  # but not W/m2 or kW/kWp
    re.IGNORECASE,
)
_BEFORE_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})(?=(?:[kK]W|MW)[hH]?$)")  # activePowerKW
_SPLIT_UNIT = re.compile(rf"{_WORD_START}[kmg][ _.]?w(?:[ _.·-]?h)?{_WORD_END}", re.IGNORECASE)  # "k W", "kW h"
_HOURS_PER_HOUR = re.compile(r"(?<=w)h ?/ ?h\b", re.IGNORECASE)  # kWh/h is kW
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FULL_WIDTH_BRACKETS = str.maketrans("（）［］", "()[]")
_ENDS_IN_NUMBER = re.compile(r"(?<![\w.])[\d.,]+\s?$|\d$")
_ENDS_IN_WATTS = re.compile(r"(_|\bin )w$", re.IGNORECASE)


@dataclass(frozen=True)
class Unit:
    """`factor` leads to MW, to MWh, to a price per MWh, or to a plain number."""

    text: str
    kind: Literal["power", "energy", "price", "plain"]
    factor: float
    currency: str = ""  # where the unit names one

    def per_hour(self) -> "Unit":
        """The power that goes with an energy."""
        return Unit(self.text.removesuffix("h"), "power", self.factor)


def parse_unit(text: str) -> Unit | None:
    """The unit that is the whole text."""
    text = _HOURS_PER_HOUR.sub("", text.strip())
    if text.lower() in ("pu", "p.u.", "1", "%"):
        return Unit(text, "plain", 0.01 if text == "%" else 1.0)
    if match := _PRICE.fullmatch(text) or _PRICE_WITHOUT_PER.fullmatch(text):
        return _price(match)
    if match := _POWER_OR_ENERGY.fullmatch(text):
        return _power_or_energy(match)
    return None


def unit_in(heading: str) -> Unit | None:
    """The unit named in a heading such as "Usage_kWh" or "Price [EUR/MWh]". One in brackets comes first."""
    heading = _BEFORE_JOINED_UNIT.sub(" ", heading[:300].translate(_FULL_WIDTH_BRACKETS))
    heading = _SPLIT_UNIT.sub(lambda match: re.sub(r"[ _.·-]", "", match[0]), heading)
    heading = _HOURS_PER_HOUR.sub("", heading)
    for text in reversed(_BRACKETS.findall(heading)):
        if unit := _unit_in_text(text, lone_w_is_watts=True):
            return unit
    # "Feeder W" names a feeder, but "load_w" and "Load in W" are in watts.
    return _unit_in_text(heading, lone_w_is_watts=bool(_ENDS_IN_WATTS.search(heading)))


def _unit_in_text(text: str, lone_w_is_watts: bool) -> Unit | None:
    if text.strip() in ("%", "pu", "p.u."):
        return parse_unit(text)
    if match := _PRICE.search(text) or _PRICE_WITHOUT_PER.search(text):
        return _price(match)
    for match in reversed(list(_POWER_OR_ENERGY.finditer(text))):
        is_rating = _ENDS_IN_NUMBER.search(text[: match.start()])  # "PV 5 MW" names a plant
        if not is_rating and (len(match[0]) > 1 or lone_w_is_watts):
            return _power_or_energy(match)
    return None


def without_unit(heading: str) -> str:
    """The heading without a unit in brackets."""
    shortened = _BRACKETS.sub(lambda match: "" if parse_unit(match[1]) else match[0], heading)
    return shortened.strip() or heading


def _power_or_energy(match: re.Match[str]) -> Unit:
    prefix = match["prefix"].lower()
    written_prefix = prefix if prefix == "k" else prefix.upper()
    if match["hour"]:
        return Unit(f"{written_prefix}Wh", "energy", _PREFIX_TO_MEGA[prefix])
    return Unit(f"{written_prefix}W", "power", _PREFIX_TO_MEGA[prefix])


def _price(match: re.Match[str]) -> Unit:
    money = match["money"] or ""
    energy, per_mwh = ("kWh", 1000.0) if match["prefix"].lower() == "k" else ("MWh", 1.0)
    if money.lower() in _HUNDREDTHS or money == "GBp" or re.search("¢|cent", money.lower()):
        return Unit(f"{money}/{energy}", "price", per_mwh / 100)
    currency = _CURRENCY_OF_SIGN.get(money.lower(), money.upper() if len(money) == 3 else "")
    return Unit(f"{money}/{energy}" if currency else f"per {energy}", "price", per_mwh, currency)
