"""Keys of a claims study that are accepted, but change nothing as it stands."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from casecrossover.study.designs.claims.rules import drawn_groups
from casecrossover.study.designs.claims.windows import Controls

if TYPE_CHECKING:
    from casecrossover.study.model import Study


def idle_keys(study: "Study") -> Iterator[str]:
    controls, groups = study.controls, drawn_groups(study)
    if not groups:
        for key in controls.given(*Controls.model_fields):
            yield (
                f"[controls]: {key} has no effect, as no controls are drawn. Add time_controls or "
                "future_cases to trend_controls, or remove it. To select the cases themselves, use "
                "[inclusion]."
            )
    else:
        if controls.given("nested_source") and not controls.nested_codes:
            yield "[controls]: nested_source has no effect. Add nested_codes, or remove it."
        if "future_cases" not in groups:
            for key in controls.given("future_min_days", "future_max_days"):
                yield f"[controls]: {key} has no effect. Add future_cases to trend_controls, or remove it."
    for section in ("exposures", "covariates"):
        for name, entry in getattr(study, section).items():
            for key in entry.given("default_supply_days", "units_per_day") if entry.supply_days else ():
                yield (
                    f"[{section}.{name}]: {key} has no effect, as supply_days replaces every supply. Keep "
                    "one."
                )
