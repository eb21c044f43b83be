"""The tables of a study file, with the type and the limits of each key."""

import codecs
import datetime
import os
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    model_validator,
)

MOST_PERIODS = 100_000
MOST_OFFSETS = 10_000
MOST_DAYS = 1_000_000
MOST_BOOTSTRAP = 1_000_000
MOST_PERMUTATIONS = 100_000
MOST_ANALYSES = 100_000
MOST_STUDY_BYTES = 2_000_000

Item = TypeVar("Item")


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple | range) else [value]


def _distinct(values: list[Item]) -> list[Item]:
    if len(set(values)) < len(values):
        raise ValueError("a value is repeated. Give each once")
    return values


def _ascending(values: list[float]) -> list[float]:
    if any(a >= b for a, b in pairwise(values)):
        raise ValueError("the values must rise from first to last")
    return values


def normal_code(code: str) -> str:
    """Codes compare without case, outer spaces or dots."""
    return code.strip().replace(".", "").upper()


def _code(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{value} is not text. Put the code in quotes, so that every digit is kept")
    if not normal_code(str(value)) or "*" in str(value).strip()[:-1]:
        raise ValueError(f'"{value}" is not a code. Write it whole, or as a prefix with one "*" at the end')
    return str(value)


def _encoding(name: str) -> str:
    try:
        "".encode(name)
    except LookupError:
        raise ValueError(f'"{name}" is unknown. Try "utf-8", "windows-1252" or "shift-jis"') from None
    is_japanese = codecs.lookup(name).name == "shift_jis"
    return "cp932" if is_japanese else name  # Windows adds characters to Shift-JIS


def _date_format(value: str) -> str:
    if value not in ("days", "sas", "stata", "excel") and "%" not in value:
        raise ValueError('give a pattern such as "%d/%m/%Y", or "days", "sas", "stata" or "excel"')
    return value


Listed = Annotated[list[Item], BeforeValidator(_listed), Field(min_length=1)]
Distinct = Annotated[Listed[Item], AfterValidator(_distinct)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Breaks = Annotated[Listed[Number], AfterValidator(_ascending), Field(max_length=30)]
Days = Annotated[StrictInt, Field(ge=0, le=MOST_DAYS)]
SomeDays = Annotated[Days, Field(ge=1)]
Lags = Distinct[Annotated[StrictInt, Field(ge=0, le=366)]]
Text = Annotated[str, Field(min_length=1)]
PathText = Annotated[Text, BeforeValidator(lambda v: os.fspath(v) if isinstance(v, os.PathLike) else v)]
Codes = Listed[Annotated[str, BeforeValidator(_code)]]
SourceTable = Literal["dispensings", "events"]
PeriodRule = Literal["last_day", "half", "any"]
TrendControl = Literal["none", "time_controls", "future_cases", "self"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value other than their default."""
        fields = type(self).model_fields
        return [
            key for key in keys if getattr(self, key) != fields[key].get_default(call_default_factory=True)
        ]

    def at_most_one(self, *keys: str) -> None:
        if len(given := self.given(*keys)) > 1:
            raise ValueError(f"{' and '.join(given)} cannot be combined. Keep one")

    def changed(self, **values: Any) -> Self:
        return self.model_copy(update=values)


class Source(Section):
    """[data.<table>]"""

    path: Listed[PathText] | None = None
    columns: dict[str, str | list[Text]] = {}
    date_format: Annotated[str, AfterValidator(_date_format)] | None = None
    on_invalid: Literal["fail", "quarantine"] = "fail"
    max_invalid_share: Annotated[Number, Field(ge=0, le=1)] = 0.05
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    table: Text | None = None


class Omop(Section):
    """omop = "folder", or a table of these keys."""

    path: PathText
    drugs: Literal["drug_exposure", "drug_era"] | None = None
    descendants: StrictBool = True


class Coded(Section):
    codes: Codes | None = None
    codes_file: PathText | None = None


class Covariate(Coded):
    """[covariates.<name>]"""

    source: SourceTable = "dispensings"
    grace_days: Days = 0
    stockpile: StrictBool = False
    supply_days: SomeDays | None = None
    default_supply_days: SomeDays | None = None
    units_per_day: Positive = 1.0
    levels: Annotated[dict[Text, Codes], Field(min_length=2, max_length=30)] | None = None
    dose_breaks: Breaks | None = None
    new_use_days: SomeDays | None = None

    column: Text | None = None
    categorical: StrictBool = False
    reference: Annotated[str, BeforeValidator(str)] | None = None
    per: Positive | Literal["iqr"] = 1.0
    lags: Lags = [0]
    spline_df: Annotated[StrictInt, Field(ge=1, le=20)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("levels", "dose_breaks", "new_use_days")
        self.at_most_one("levels", "codes")
        self.at_most_one("levels", "codes_file")
        self.at_most_one("categorical", "spline_df", "per")
        if self.source == "events" and (not self.supply_days or self.stockpile or self.dose_breaks):
            raise ValueError(
                'source = "events" needs supply_days, the days that a diagnosis lasts, '
                "and takes neither stockpile nor dose_breaks"
            )
        return self


class Exposure(Covariate):
    """[exposures.<name>]"""

    each_code: StrictBool = False
    each_prefix: Annotated[StrictInt, Field(ge=1)] | None = None
    min_informative: Annotated[StrictInt, Field(ge=1)] = 10
    negative_control: StrictBool = False
    each_lag: Lags | None = None
    effect_time: Positive | None = None
    total_time: Positive | None = None

    @property
    def is_screen(self) -> bool:
        return self.each_code or self.each_prefix is not None

    @model_validator(mode="after")
    def _one_expansion(self) -> Self:
        self.at_most_one("each_code", "each_prefix", "levels")
        self.at_most_one("lags", "each_lag")
        if self.given("min_informative") and not self.is_screen:
            raise ValueError("min_informative applies to a screen. Add each_code or each_prefix")
        if self.spline_df:
            raise ValueError("an exposure has one ratio, so spline_df is for covariates only")
        return self


class Outcome(Coded):
    """[outcomes.<name>]"""

    source: SourceTable = "events"
    washout_days: Days = 0
    occurrence: Literal["first", "all"] = "first"
    negative_control: StrictBool = False
    column: Text | None = None


class Scheme(Section):
    """[schemes.<name>]"""

    period_days: SomeDays = 1
    control_periods: Annotated[StrictInt, Field(ge=1, le=MOST_PERIODS)] | None = None
    offsets: Annotated[Distinct[SomeDays], Field(max_length=MOST_OFFSETS)] | None = None
    gap_days: Days = 0
    lag_days: Days = 0
    case_rule: PeriodRule = "last_day"
    control_rule: PeriodRule = "last_day"

    referents: Literal["time_stratified", "fixed_strata", "symmetric"] = "time_stratified"
    stratum_days: Annotated[StrictInt, Field(ge=2, le=366)] = 28
    exclusion_days: Days = 0

    @property
    def periods(self) -> int:
        """T: the control periods and the case period."""
        return 1 + (len(self.offsets) if self.offsets else self.control_periods or 0)

    @property
    def period_ends(self) -> list[int]:
        """Days from the last day of each period to the anchor, the case period first."""
        if self.offsets:
            return [0, *sorted(self.offsets)]
        return [0, *(self.gap_days + m * self.period_days for m in range(1, self.periods))]

    @property
    def reach(self) -> int:
        """Days from the first day of the earliest period to the index date."""
        last = max(self.offsets) if self.offsets else self.gap_days + (self.periods - 1) * self.period_days
        return self.lag_days + last + self.period_days - 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("control_periods", "offsets")
        self.at_most_one("gap_days", "offsets")
        if self.reach > MOST_DAYS:
            raise ValueError(f"the periods span more than the limit of {MOST_DAYS:,} days. Use fewer")
        return self


class Inclusion(Section):
    """[inclusion]"""

    min_age: Annotated[StrictInt, Field(ge=0)] | None = None
    max_age: Annotated[StrictInt, Field(ge=0)] | None = None
    start_date: StrictInt | datetime.date | None = None
    end_date: StrictInt | datetime.date | None = None
    new_user_days: SomeDays | None = None
    exclude_start_on_index: StrictBool = False

    @property
    def uses_age(self) -> bool:
        return self.min_age is not None or self.max_age is not None

    @property
    def uses_exposure(self) -> bool:
        return self.new_user_days is not None or self.exclude_start_on_index


class Subgroup(Section):
    """[subgroups.<name>]. Several keys give every combination of their levels."""

    column: Text | None = None
    breaks: Breaks | None = None
    age_breaks: Breaks | None = None
    season: StrictBool = False

    @model_validator(mode="after")
    def _splits(self) -> Self:
        if not (self.column or self.age_breaks or self.season) or (self.breaks and not self.column):
            raise ValueError("give column (with breaks, if it is a number), age_breaks or season = true")
        return self


class Controls(Section):
    """[controls]: how time controls and future cases are drawn."""

    per_case: Annotated[StrictInt, Field(ge=1, le=1000)] = 4
    match: Distinct[Text] | None = None
    age_caliper_years: Annotated[Number, Field(ge=0, le=150)] | None = None
    nested_codes: Codes | None = None
    nested_source: SourceTable = "events"
    future_min_days: SomeDays = 1
    future_max_days: SomeDays = MOST_DAYS


class Analysis(Section):
    """[analysis]"""

    estimators: Distinct[str] | None = None
    trend_controls: Distinct[TrendControl] = ["none"]
    bootstrap: Annotated[StrictInt, Field(ge=0, le=MOST_BOOTSTRAP)] = 0
    permutations: Annotated[StrictInt, Field(ge=0, le=MOST_PERMUTATIONS)] = 0
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 1
    self_shift_days: SomeDays = 365
    departure_threshold: Positive = 0.1
