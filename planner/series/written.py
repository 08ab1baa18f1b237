"""Days that the study writes out, joined with its tariff."""

import numpy as np

from planner.series.days import Days
from planner.series.tariff import MONTH_DAYS, calendar_mask, calendar_name, tariff_curves, tariff_patterns
from planner.study.base import Study, study_error


def written_days(study: Study) -> Days:
    """A day that spans several of the tariff's seasons or day types becomes one day for each."""
    steps = max((len(values) for values in study.days[0].curves().values()), default=24)
    tariff = tariff_curves(study, steps)
    if not tariff and not study.days[0].curves():
        raise study_error(study, "days", "no day has a price or a profile. Add them, or a [tariff].")
    patterns = tariff_patterns(tariff)
    names: list[str] = []
    parts, notes = [], []
    for day in study.days:
        if day.months is None and len(study.days) > 1 and np.ptp(patterns, axis=0).any():
            raise study_error(study, f"days[{day.name}].months", "missing, and the tariff has seasons. Add it.")
        mask = calendar_mask(day.months, day.day_type)
        masks = [mask & (patterns == pattern) for pattern in np.unique(patterns[mask])]
        for part in masks:
            label = " ".join(
                new for new, old in zip(calendar_name(part), calendar_name(mask), strict=True) if new != old
            )
            name = f"{day.name} ({label or 'other days'})" if len(masks) > 1 else day.name
            names.append(f"{name} {len(names) + 1}" if name in names else name)
            parts.append((day, part, MONTH_DAYS * part.sum(axis=1) / (MONTH_DAYS @ mask.sum(axis=1))))
        if len(masks) > 1:
            notes.append(
                f"The tariff differs within the day '{day.name}', so it became {', '.join(names[-len(masks) :])}."
            )
    count = np.array([day.count * (share.sum() if len(parts) > len(study.days) else 1) for day, _, share in parts])
    if not 364 <= count.sum() <= 366.5:
        notes.append(f"The days' counts sum to {count.sum():g}, so a year's costs are those of {count.sum():g} days.")
    curves = {key: np.array([day.curves()[key] for day, _, _ in parts]) for key in study.days[0].curves()}
    curves |= {key: np.array([curve[part][0] for _, part, _ in parts]) for key, curve in tariff.items()}
    knows_months = len(study.days) == 1 or any(day.months for day in study.days)
    return Days(
        names=tuple(names),
        count=count,
        step_h=24 / steps,
        price=curves.get("price"),
        export_price=curves.get("export_price"),
        profiles={name: curves[f"profiles.{name}"] for name in study.days[0].profiles},
        month_share=np.array([share / share.sum() for _, _, share in parts]) if knows_months else None,
        notes=tuple(notes),
    )
