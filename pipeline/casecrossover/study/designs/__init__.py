"""Internal: the registry of designs. Each module declares one design's keys and its rules for them."""

from casecrossover.study.designs import claims, interviews, person_periods, series

DESIGNS = {
    design.name: design for design in (claims.DESIGN, person_periods.DESIGN, interviews.DESIGN, series.DESIGN)
}
