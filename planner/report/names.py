"""An alternative's label in words, with the names of its buses."""

import re
from functools import cache

from planner.common.words import as_noun, listing
from planner.report.wording import NO_STORAGE, is_evaluation
from planner.results.record import Record

_BATTERY = re.compile(r"(?P<mw>[\d.]+)MW(/(?P<hours>[\d.]+)h)?@(?P<bus>[^:]+)")
_SIZE_AT_ONE_SITE = re.compile(r"(\d+(?:\.\d+)?)kWh")
_YEAR = re.compile(r":year(\d+)$")
_UPGRADE = "upgrade:"
_LATER = "later"  # whatever each future orders once it is known
_WORDS_BY_THEMSELVES = (NO_STORAGE, _LATER)
_BETWEEN_PARTS = re.compile(r"\+(?=upgrade:|[\d.]+MW|later$)")
_NAME_THAT_ADDS_NOTHING = re.compile(r"\b(bus (\d+)) \((?:bus )?\2\)", re.IGNORECASE)


class PlanNames:
    """Puts the labels of one result into words."""

    def __init__(self, result: Record) -> None:
        self._labels = result.ranking["alternative"]
        self._chosen = result.summary.get("evaluated", result.best["expected_cost"])
        self.chosen_name = "this plan" if is_evaluation(result) else "the chosen plan"
        self._bus_names: dict[str, str] = {}
        for name in ("candidates", "units"):
            table = result.tables.get(name)
            if table is not None and "element" in table:
                self._bus_names.update(zip(table["bus"].astype(str), table["element"], strict=True))
        self._words_of_part = cache(self._part)  # thousands of labels are made of a few parts

    def __call__(self, label: str) -> str:
        """Such as "2 MW at bus 7 (Mill) in year 3 and the upgrade 'cable'". Another form of label stays as it is."""
        if label in _WORDS_BY_THEMSELVES:
            return as_noun(label)
        if size := _SIZE_AT_ONE_SITE.fullmatch(label):
            return f"{float(size[1]):,.10g} kWh"
        parts = _BETWEEN_PARTS.split(label)
        undated = [part for part in parts if part.startswith(_UPGRADE) and not _YEAR.search(part)]
        words = [self._words_of_part(part) for part in parts if part not in (*undated, _LATER)]
        if not all(words):
            return label
        if undated:
            words.append(upgrades_when_needed([part.removeprefix(_UPGRADE) for part in undated]))
        return listing(words) + (", with more ordered later" if _LATER in parts else "")

    def quoted(self, label: str) -> str:
        """For the middle of a sentence, where a plan of several words needs quotation marks.

        An upgrade's name has its own, so a plan with an upgrade gets no second pair.
        """
        words = self(label)
        if label in (words, *_WORDS_BY_THEMSELVES) or _SIZE_AT_ONE_SITE.fullmatch(label):
            return words
        if _UPGRADE not in label:
            return f"“{words}”"
        return f"the plan with {words}" if _BETWEEN_PARTS.search(label) else words

    def within(self, sentence: str) -> str:
        """The sentence with words in place of every label of the ranking, and a short name for the chosen one."""
        sentence = without_idle_names(sentence)
        if not any(mark in sentence for mark in ("@", _UPGRADE, "kWh")):
            return sentence
        found = [label for label in self._labels if label not in _WORDS_BY_THEMSELVES and label in sentence]
        if not found:
            return sentence
        longest_first = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
        whole_label = rf"(?<![\w.+:@/])({longest_first})(?![\w+@]|[:.]\w)"
        return re.sub(whole_label, self._in_place_of, sentence)

    def _in_place_of(self, label: re.Match[str]) -> str:
        before, after = label.string[: label.start()], label.string[label.end() :]
        is_named_in_full = label[0] != self._chosen or after.startswith(" is the best")
        words = self.quoted(label[0]) if is_named_in_full else self.chosen_name
        opens_sentence = not before or before.endswith(". ")
        return words[0].upper() + words[1:] if opens_sentence and words != label[0] else words

    def _part(self, part: str) -> str:
        """Empty where the part is not understood."""
        year = _YEAR.search(part)
        what, when = _YEAR.sub("", part), f" in year {year[1]}" if year else ""
        if what.startswith(_UPGRADE):
            return f"the upgrade '{what.removeprefix(_UPGRADE)}'{when}"
        battery = _BATTERY.fullmatch(what)
        if not battery:
            return ""
        duration = f" for {battery['hours']} h" if battery["hours"] else ""
        bus = without_idle_names(self._bus_names.get(battery["bus"], f"bus {battery['bus']}"))
        return f"{battery['mw']} MW{duration} at {bus}{when}"


def upgrades_when_needed(names: list[str]) -> str:
    """Such as "the upgrades 'cable' and 'taps' when needed"."""
    quoted = listing([f"'{name}'" for name in names])
    return f"the {'upgrades' if len(names) > 1 else 'upgrade'} {quoted} when needed"


def plan_in_words(result: Record, label: str) -> str:
    """One label in words. For many, make one `PlanNames`."""
    return PlanNames(result)(label)


def without_idle_names(text: str) -> str:
    """The text without names that add nothing, as that of "bus 7 (Bus 7)"."""
    return _NAME_THAT_ADDS_NOTHING.sub(r"\1", text)
