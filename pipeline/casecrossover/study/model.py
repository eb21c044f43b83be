"""A whole study: the keys that every design has, and the choice of the design that adds its own."""

from collections.abc import Iterator, Mapping
from functools import cache, reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, cast, get_args, get_origin

from pydantic import (
    BeforeValidator,
    Field,
    GetCoreSchemaHandler,
    ModelWrapValidatorHandler,
    TypeAdapter,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from casecrossover.errors import suggest
from casecrossover.notices import Notice
from casecrossover.study import estimation
from casecrossover.study.estimation import AnalysisKeys, analysis_problems
from casecrossover.study.keys import MOST_ANALYSES, MOST_VARIANTS, Name, Section, as_plain
from casecrossover.study.primary import primary_problems
from casecrossover.study.sections import (
    Contrast,
    Exposure,
    Extended,
    Inclusion,
    Interaction,
    Outcome,
    Primary,
    Scheme,
    Subgroup,
    Variable,
    Variant,
)
from casecrossover.study.sources import Omop, RawSource, Source, idle_table_keys, table_problems
from casecrossover.study.variants import with_changes

DEFAULT_DESIGN = "claims"
# An entry of any other table can be a bare name, such as [outcomes.bleed], in every design.
_NEED_KEYS = ("history", "contrasts", "interactions")
_OF_EVERY_DESIGN = ("primary", "variants")  # tables
_WORDS = ("label", "unit", "labels")  # keys that change no number, and so suit every design
_BY_DESIGN: dict[str, type["Study"]] = {}  # each subclass of Study enters itself here


class Study(Extended):
    """A study, with the keys of the study file as keyword arguments.

    Args:
        **keys: Any key or table of the study file, as listed in docs/reference/keys.md. `design` decides
            which of them apply.

    Example:
        >>> import casecrossover as cxo
        >>> study = cxo.Study(
        ...     data={"dispensings": {"path": "rx.csv"}, "events": {"path": "admissions.csv"}},
        ...     exposures={"nsaid": {"codes": ["M01A*"]}},
        ...     outcomes={"bleed": {}},
        ...     schemes={"daily": {"control_periods": 83}},
        ... )
        >>> study.schemes["daily"].control_periods
        83
    """

    design: str = DEFAULT_DESIGN
    omop: (
        Annotated[Omop, BeforeValidator(lambda v: v if isinstance(v, dict | Omop) else {"path": v})] | None
    ) = None
    raw: dict[str, RawSource] = {}
    data: dict[str, Source] = {}
    exposures: Mapping[Name, Exposure]
    covariates: Mapping[Name, Variable] = {}
    outcomes: Mapping[Name, Outcome] = {}
    schemes: Mapping[Name, Scheme] = {}
    subgroups: Annotated[Mapping[Name, Subgroup], Field(max_length=100)] = {}
    contrasts: Mapping[Name, Contrast] = {}
    interactions: Mapping[Name, Interaction] = {}
    inclusion: Inclusion = Field(default_factory=Inclusion)
    analysis: AnalysisKeys = Field(default_factory=AnalysisKeys)
    primary: Primary | None = None
    variants: Annotated[Mapping[Name, Variant], Field(max_length=MOST_VARIANTS)] = {}

    # What each design declares of itself. Like the methods below, these are internal.
    TABLES: ClassVar[tuple[str, ...]]
    REQUIRED_TABLES: ClassVar[tuple[str, ...]]
    FURTHER_TABLES: ClassVar[tuple[str, ...]] = ()  # the contracts that a table of any other name may have
    SHARED_KEYS: ClassVar[Mapping[str, tuple[str, ...]]]  # by table above, those of its keys that apply
    # What an estimator or a diagnostic can need: "patterns", "timed_periods", "usual_frequency" or "series".
    OFFERS: ClassVar[frozenset[str]]
    DEFAULT_ESTIMATORS: ClassVar[tuple[str, ...]]
    TREND_CONTROLS: ClassVar[tuple[str, ...]] = ("none",)
    # Release 0.1 dumped every design's keys. By table, the values that it gave to keys which had no meaning
    # in this design, and now have one.
    DUMPED_DEFAULTS: ClassVar[Mapping[str, Mapping[str, object]]] = {}

    if not TYPE_CHECKING:

        def __new__(cls, /, **keys: Any) -> Self:
            """Make `Study(...)` an instance of its design's class."""
            return super().__new__(cls.class_for(keys))

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "TABLES" in vars(cls):
            _BY_DESIGN[cls.model_fields["design"].default] = cls

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler, /) -> CoreSchema:
        """Dump a study with its design's keys, also where another model has declared it a mere `Study`."""
        schema: Any = handler(source)
        if not hasattr(cls, "TABLES"):
            schema["serialization"] = core_schema.wrap_serializer_function_ser_schema(
                lambda study, dump: dump(study), schema=core_schema.any_schema()
            )
        return cast(CoreSchema, schema)

    @classmethod
    def model_json_schema(cls, *arguments: Any, **options: Any) -> dict[str, Any]:
        """Describe the keys of this design or, for `Study` itself, of any design."""
        if hasattr(cls, "TABLES"):
            return super().model_json_schema(*arguments, **options)
        return TypeAdapter(reduce(or_, _BY_DESIGN.values())).json_schema(**options)

    @classmethod
    def class_for(cls, content: Mapping[str, Any]) -> type["Study"]:
        """Give the class for the design that `content` names, or this one if there is no such design."""
        design = _BY_DESIGN.get(str(content.get("design", DEFAULT_DESIGN)))
        if design is None or hasattr(cls, "TABLES"):
            return cls
        return design if cls is Study else _extended(design, cls)

    @classmethod
    @cache
    def accepted_keys(cls) -> dict[str, tuple[str, ...]]:
        """List by table the keys that this design reads: its own, and then the shared ones."""
        accepted = {}
        for table in cls.model_fields:
            if table not in ("raw", "data") and (section := section_class(cls, table)):
                shared = getattr(section_class(Study, table), "model_fields", {})
                own = [name for name in section.model_fields if name not in shared]
                keys = [*own, *(shared if table in _OF_EVERY_DESIGN else cls.SHARED_KEYS.get(table, ()))]
                if keys or table not in _NEED_KEYS:
                    keys += [name for name in _WORDS if name in shared]
                accepted[table] = tuple(dict.fromkeys(keys))
        return {table: keys for table, keys in accepted.items() if keys}

    def vary(self, changes: Mapping[str, Any]) -> "Study":
        """Give the study with some keys changed, as an entry of [variants] changes them.

        Args:
            changes: Tables merge with the study's, and values and lists replace its own. A key can be a
                dotted path. `remove` lists tables or keys to take out first.

        Returns:
            A new study. This one stays as it is.

        Raises:
            StudyError: The changed study is wrong, or `remove` names something that the study lacks.

        Example:
            >>> import casecrossover as cxo
            >>> study = cxo.Study(
            ...     exposures={"nsaid": {"codes": ["M01A*"]}},
            ...     outcomes={"bleed": {}},
            ...     schemes={"daily": {"control_periods": 83}},
            ... )
            >>> nsaid = study.vary({"exposures.nsaid.grace_days": 30}).exposures["nsaid"]
            >>> nsaid.codes, nsaid.grace_days
            (['M01A*'], 30)
        """
        from casecrossover.study.loading import check_study  # which imports this module

        return check_study(with_changes(self.model_dump(exclude_unset=True), changes, "changes"), "study")

    @property
    def adjusted_for(self) -> list[str]:
        """The variables that stand beside an exposure in its model."""
        return [*self.covariates, *(self.exposures if self.analysis.mutually_adjusted else ())]

    @property
    def screens_outcomes(self) -> bool:
        """Whether the data decide how many outcomes it has."""
        return any(outcome.is_screen for outcome in self.outcomes.values())

    @property
    def has_screen(self) -> bool:
        """Whether the data decide which exposures or outcomes it has."""
        return self.screens_outcomes or any(one.is_screen for one in self.exposures.values())

    @property
    def is_summed(self) -> bool:
        """Whether its cases are summed by pair of exposure and outcome, with no summary of each."""
        return False

    def matches_exactly(self, entry: Section) -> bool:
        """Say whether letter case and dots tell codes apart in a table that this code list reads."""
        return False

    def label_of(self, name: str, *tables: str) -> str:
        """Give the label of the entry of that name in one of these tables, or else the name itself."""
        entries = (getattr(self, table, {}).get(name) for table in tables)
        return next((entry.label for entry in entries if entry and entry.label), name)

    @property
    def default_estimators(self) -> tuple[str, ...]:
        """The estimators that suit the study's choice of periods, if it lists none."""
        return self.DEFAULT_ESTIMATORS

    @property
    def sound_estimator(self) -> str | None:
        """The estimator to quote before any other, if the study's choice of periods makes it unbiased."""
        return None

    @property
    def offers_to_checks(self) -> frozenset[str]:
        """What of `OFFERS` a diagnostic can need. A study's choice of periods may make some checks moot."""
        return self.OFFERS

    @property
    def people_repeat(self) -> bool:
        """Whether the study lets one person be several cases."""
        return False

    @property
    def future_cases_wait(self) -> bool:
        """Whether the study sets the least time from the index date to a future case's own event."""
        return False

    def problems(self) -> Iterator[str]:
        """Say what is wrong with the design's own keys taken together. Each problem is an error."""
        return iter(())

    def unused_keys(self) -> Iterator[Notice]:
        """Warn of each of the design's own keys that changes nothing in this study."""
        return iter(())

    def key_warnings(self) -> list[Notice]:
        """Warn of every key that is accepted, but changes nothing in this study."""
        return [*idle_table_keys(self), *self.unused_keys(), *estimation.idle_keys(self)]

    def one_outcome_and_scheme(self) -> Iterator[str]:
        """State the problem of a design whose table has only one of each."""
        if len(self.outcomes) > 1 or len(self.schemes) > 1:
            yield f"The {self.design} design has one outcome and one scheme. Write a study for each"

    @model_validator(mode="wrap")
    @classmethod
    def _in_its_design(cls, content: Any, validate: ModelWrapValidatorHandler["Study"]) -> "Study":
        if not isinstance(content, Mapping):
            return validate(content)
        if (design := cls.class_for(content)) is not cls:
            return design.model_validate(content)
        if not hasattr(cls, "TABLES"):
            name = str(content["design"])
            raise ValueError(f'design: there is no design "{name}". {suggest(name, _BY_DESIGN)}')
        problems: list[str] = []
        study = validate(dict(_applicable(cls, as_plain(content), problems)))
        problems = [*table_problems(study), *problems, *analysis_problems(study), *study.problems()]
        problems += primary_problems(study)
        exposures = sum(exposure.fewest_analyses for exposure in study.exposures.values())
        if problem := too_many_analyses(exposures * max(len(study.outcomes), 1) * max(len(study.schemes), 1)):
            problems.append(problem)
        if problems:
            raise ValueError("\n".join(problems))
        return study


@cache
def _extended(design: type[Study], own: type[Study]) -> type[Study]:
    """Give a program's own subclass of `Study` the keys of a design."""
    return type(own.__name__, (design, own), {"__module__": own.__module__})


def too_many_analyses(count: int) -> str | None:
    """State the problem of a study with this many analyses, if that is above the limit."""
    if count <= MOST_ANALYSES:
        return None
    return f"The study has {count:,} analyses, above the limit of {MOST_ANALYSES:,}. Split it into several"


def section_class(study: type[Study], table: str) -> type[Section] | None:
    """Give the class of a table of the study file, or of each of its named entries."""
    parts = [study.model_fields[table].annotation] if table in study.model_fields else []
    for part in parts:
        if isinstance(part, type) and issubclass(part, Section):
            return part
        parts += get_args(part)
    return None


def has_named_entries(study: type[Study], table: str) -> bool:
    """Tell [exposures.NAME] from [analysis]."""
    return table in study.model_fields and get_origin(study.model_fields[table].annotation) in (dict, Mapping)


def _applicable(
    design: type[Study], content: Mapping[str, Any], problems: list[str]
) -> Iterator[tuple[str, Any]]:
    """Give each table without the keys of other designs. One that is not at its default is a problem."""
    name = design.model_fields["design"].default
    for table, value in content.items():
        owners = [one for one in _BY_DESIGN.values() if table in one.accepted_keys()]
        accepted = design.accepted_keys().get(table, ())
        defaults: dict[str, list[Any]] = {}  # of the designs that have the key
        for owner in owners:
            for key, field in getattr(section_class(owner, table), "model_fields", {}).items():
                if key not in accepted:
                    defaults.setdefault(key, []).append(field.default)

        def kept(place: str, entry: Any, table: str = table, defaults: Mapping[str, Any] = defaults) -> Any:
            keys = entry.model_dump(exclude_unset=True) if isinstance(entry, Section) else entry
            if not isinstance(keys, Mapping):
                return entry
            problems.extend(
                f"[{place}]: {key} does not apply to the {name} design. Remove it"
                for key in sorted(keys.keys() & defaults)
                if keys[key] not in defaults[key] and [keys[key]] not in defaults[key]
            )
            dumped = design.DUMPED_DEFAULTS.get(table, {}) if keys.keys() & defaults else {}
            return {
                key: given
                for key, given in keys.items()
                if key not in defaults and (key, given) not in list(dumped.items())
            }

        if not owners:
            yield table, value
        elif table == "omop" and not accepted:
            problems.extend([f"[omop]: omop does not apply to the {name} design. Remove it"] if value else [])
        elif not has_named_entries(owners[0], table):
            if (value := kept(table, value)) or table in design.model_fields:
                yield table, value
        elif not isinstance(value, Mapping):
            yield table, value
        elif table in _NEED_KEYS and not accepted:
            problems.extend(
                f"[{table}.{entry}]: the {name} design has no {table}. Remove it" for entry in value
            )
        else:
            yield table, {entry: kept(f"{table}.{entry}", keys) for entry, keys in value.items()}


def sides_of(study: Study, name: str) -> tuple[str, ...]:
    """Give the two entries that a contrast or an interaction names. An exposure has none."""
    if interaction := study.interactions.get(name):
        return interaction.object, interaction.precipitant
    if contrast := study.contrasts.get(name):
        return contrast.exposure, contrast.comparator
    return ()


def members_of(study: Study, name: str) -> list[str]:
    """List the exposures in a contrast or an interaction, in order. An exposure is its own only member."""
    return [member for side in sides_of(study, name) for member in members_of(study, side)] or [name]
