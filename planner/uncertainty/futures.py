"""Futures drawn from distributions, for studies that operate whole futures and no points inside them."""

from typing import Any

from planner.study.base import Study, study_error
from planner.study.common import Horizon, probabilities_of
from planner.study.uncertainty import GROWTH_RATES, SCALES
from planner.uncertainty.cautions import method_sentence
from planner.uncertainty.sample import Sample, draw

MAX_FUTURES = 1000


def drawn_futures(study: Study) -> list[Any]:
    """The declared futures crossed with the points, of the class of `study.futures` and each with its probability."""
    probabilities = probabilities_of(study.futures).tolist()
    declared = list(zip(study.futures, probabilities, strict=True))
    if not study.uncertainty:
        return [future.model_copy(update={"probability": probability}) for future, probability in declared]
    sample, horizon = _sample(study), getattr(study, "horizon", Horizon(years=1))
    varied = [given.name for given in study.uncertainty.inputs]
    futures = []
    for future, probability in declared:
        for point, weight in enumerate(sample.weights.tolist()):
            drawn = sample.future_at(point, future, horizon)
            values = ", ".join(_in_a_name(key, getattr(drawn, key)) for key in varied)
            name = f"{future.name} #{point + 1} ({values})"
            futures.append(drawn.model_copy(update={"name": name, "probability": probability * weight}))
    return futures


def drawn_futures_notes(study: Study) -> list[str]:
    """What a result should say of its drawn futures."""
    if not study.uncertainty:
        return []
    sample = _sample(study)
    return [
        f"{method_sentence(sample.design)} Each point is a future: an alternative must be feasible in all of them, "
        "and nothing is known of values beyond them.",
        *sample.notes,
    ]


def _sample(study: Study) -> Sample:
    assert study.uncertainty
    if study.uncertainty.compare:
        raise study_error(
            study, "uncertainty.compare", f"a {study.kind} study runs one method. Sweep uncertainty.method instead."
        )
    sample = draw(study, None, SCALES + GROWTH_RATES)
    if not sample.design.weights_are_probabilities:
        raise study_error(
            study,
            "uncertainty.method",
            "a point estimate's weights give moments, and are not probabilities of futures. "
            'Use "taguchi_2", "taguchi_3", "sobol" or "monte_carlo".',
        )
    count = len(study.futures) * len(sample.weights)
    if count > MAX_FUTURES:
        raise study_error(
            study,
            "uncertainty",
            f"{len(study.futures)} futures at {len(sample.weights):,} points make {count:,} futures, more than "
            f'{MAX_FUTURES:,}. Lower samples, or use method = "taguchi_3".',
        )
    return sample


def _in_a_name(key: str, value: float) -> str:
    """Such as "load x1.050" or "price +2.00%/yr"."""
    subject, _ = key.split("_")
    return f"{subject} x{value:.3f}" if key in SCALES else f"{subject} {value:+.2%}/yr"
