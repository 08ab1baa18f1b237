"""Units of power, energy and price, as headings and users write them."""

import re
from dataclasses import dataclass
from typing import Literal

DAYS_A_YEAR = 365

_PREFIX_TO_MEGA = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_HUNDREDTHS = {"ct", "cts", "c", "p", "pence", "rp", "øre", "öre", "ore", "gr", "c€", "€ct"}
_HUNDREDTHS |= {"€c", "eurct", "ct€", "usc", "gbx", "snt"}
_SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$"}
_LETTER = r"[^\W\d_]"
_PRICE = re.compile(
    rf"(?:((?:{_LETTER}|[€$£¢¥₹]){{1,10}})\.?[\s_]*)?(?:/|(?<!{_LETTER})(?:per|pro|je)(?!{_LETTER}))[\s_]*([km])whr?"
    rf"(?!{_LETTER})",
    re.IGNORECASE,
)
# Such as price_eur_mwh, where only a known currency shows that it is no energy.
_BARE_PRICE = re.compile(
    rf"(?<!{_LETTER})(eur|usd|gbp|chf|aud|cad|dkk|nok|sek|pln|ct|cents?|[€$£])[\s_-]*([km])whr?(?!{_LETTER})",
    re.IGNORECASE,
)
_PHYSICAL = re.compile(rf"(?<!{_LETTER})(?<!/)([kmg]?)w(hr?)?(?!{_LETTER}|\d|\s*/\s*(?:m[2²^]|k?wp?\b))", re.IGNORECASE)
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=(?:[kK]W|MW)[hH]?$)")
_SPLIT_UNIT = re.compile(rf"(?<!{_LETTER})[kmg][ _.]?w(?:[ _.·-]?h)?(?!{_LETTER})", re.IGNORECASE)  # "k W", "kW h"
_PER_HOUR = re.compile(r"(?<=w)h ?/ ?h\b", re.IGNORECASE)  # kWh/h is kW
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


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
    text = _PER_HOUR.sub("", text.strip())
    if text.lower() in ("pu", "p.u.", "1", "%"):
        return Unit(text, "plain", 0.01 if text == "%" else 1.0)
    if match := _PRICE.fullmatch(text) or _BARE_PRICE.fullmatch(text):
        return _price(match)
    return _physical(match) if (match := _PHYSICAL.fullmatch(text)) else None


def unit_in(heading: str) -> Unit | None:
    """The unit named in a heading such as "Usage_kWh" or "Price [EUR/MWh]". One in brackets comes first."""
    heading = _SPLIT_UNIT.sub(lambda match: re.sub(r"[ _.·-]", "", match[0]), _CAMEL_CASE.sub(" ", heading[:300]))
    heading = _PER_HOUR.sub("", heading)
    for text in (*reversed(_BRACKETS.findall(heading)), heading):
        if text.strip() in ("%", "pu", "p.u."):
            return parse_unit(text)
        if match := _PRICE.search(text) or _BARE_PRICE.search(text):
            return _price(match)
        for match in reversed(list(_PHYSICAL.finditer(text))):
            # "PV 5 MW" names a plant, and "Feeder W" a feeder.
            is_rating = re.search(r"(?<![\w.])[\d.,]+\s?$|\d$", text[: match.start()])
            is_letter = len(match[0]) == 1 and text is heading and not re.search(r"(_|\bin )w$", text, re.IGNORECASE)
            if not is_rating and not is_letter:
                return _physical(match)
    return None


def without_unit(heading: str) -> str:
    """The heading without a unit in brackets."""
    return _BRACKETS.sub(lambda match: "" if parse_unit(match[1]) else match[0], heading).strip() or heading


def _physical(match: re.Match[str]) -> Unit:
    prefix = match[1].lower()
    text = f"{prefix if prefix == 'k' else prefix.upper()}W{'h' if match[2] else ''}"
    return Unit(text, "energy" if match[2] else "power", _PREFIX_TO_MEGA[prefix])


def _price(match: re.Match[str]) -> Unit:
    money, is_kwh = match[1] or "", match[2].lower() == "k"
    is_hundredth = money.lower() in _HUNDREDTHS or money == "GBp" or bool(re.search("¢|cent", money.lower()))
    currency = _SIGNS.get(money.lower(), money.upper() if len(money) == 3 and not is_hundredth else "")
    label = f"{money}/" if currency or is_hundredth else "per "
    factor = (1000 if is_kwh else 1) / (100 if is_hundredth else 1)
    return Unit(f"{label}{'kWh' if is_kwh else 'MWh'}", "price", factor, currency)
