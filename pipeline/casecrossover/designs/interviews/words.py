"""The usual-frequency design in a report."""

from collections.abc import Iterator

from casecrossover.designs.wording import NO_PERSISTENCE, NO_TREND, Comparison, Diagram, Period
from casecrossover.study.model import Study

TIME_UNIT = "Time"
TREND = NO_TREND._replace(diagnostic=None, otherwise="Ask about a shorter time before the event.")
DEPENDENCE = NO_PERSISTENCE


def methods(study: Study) -> Iterator[str]:
    for name, exposure in study.exposures.items():
        yield (
            f"A case was exposed to {name} if the last exposure was less than {exposure.effect_time:g} "
            "time units before the event, and this was compared with its usual frequency in "
            f"{exposure.total_time:g} units."
        )


def choice_of_controls(study: Study) -> str:
    return ""


def diagram(study: Study) -> Diagram:
    comparisons = []
    for name, exposure in study.exposures.items():
        effect, total = exposure.effect_time or 0, exposure.total_time or 0
        comparisons.append(Comparison(name, Period(0, effect), [Period(effect, total)]))
    return Diagram("Time before the event", comparisons)
