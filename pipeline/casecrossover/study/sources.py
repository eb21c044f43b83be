"""Where a study's tables are, and how their cells are written."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from casecrossover.study.databases import CdmInDatabase, InDatabase
from casecrossover.study.keys import Cells, Days, Listed, Number, PathText, Text, key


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


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f'"{name}" is no time zone. Name one like "Europe/Copenhagen" or "UTC"') from None


EVERY_COLUMN = "*"
Missing = Annotated[
    dict[Text, Cells], BeforeValidator(lambda v: v if isinstance(v, dict) else {EVERY_COLUMN: v})
]
Character = Annotated[str, Field(max_length=1)]


class Source(InDatabase):
    """[data.TABLE]"""

    path: Listed[PathText] | None = key(
        None,
        "A file, a glob, a folder, or a list of them, relative to the study file. `${NAME}` is an "
        "environment variable.",
    )
    table: Text | None = key(None, "The table in a database, or the sheet in a workbook, if it has several.")
    columns: dict[str, str | list[Text]] = key(
        {}, '`{ our name = "your name" }`. `""` ignores an optional column that the file has.'
    )
    date_format: Annotated[str, AfterValidator(_date_format)] | None = key(
        None, 'A pattern such as `"%d/%m/%Y"`, or for day numbers `"days"`, `"sas"`, `"stata"` or `"excel"`.'
    )
    on_invalid: Literal["fail", "quarantine"] = key("fail", "What to do with a row that breaks the contract.")
    max_invalid_share: Annotated[Number, Field(ge=0, le=1)] = key(
        0.05, "Quarantining more than this share of the rows fails the run."
    )
    encoding: Annotated[str, AfterValidator(_encoding)] | None = key(
        None, 'Such as `"windows-1252"`, where the file does not say.'
    )
    delimiter: Annotated[Character, Field(min_length=1)] | None = key(
        None, "The character between the cells of a text file, where it is not recognised."
    )
    quote: Character | None = key(None, 'The character around the cells of a text file; `""` for none.')
    escape: Character | None = key(None, "The character before a quote that is part of a cell.")
    decimal: Literal[".", ","] | None = key(None, "The decimal mark, where the numbers leave it open.")
    timezone: Annotated[str, AfterValidator(_zone)] | None = key(
        None,
        'The zone whose days count, such as `"Europe/Copenhagen"`, for times that are stored as instants.',
    )
    where: dict[Text, Cells] = key(
        {}, 'Keeps the rows whose column has one of these values: `{ status = ["paid"] }`.'
    )
    missing: Missing = key(
        {}, 'Values that stand for "unknown": `[-999, "No data"]`, or by column, `{ days_supply = [999] }`.'
    )
    blank_date: Literal["fail", "skip"] = key(
        "fail", 'With `"skip"`, a row with no date is counted and left out.'
    )
    blank_end: Literal["fail", "open"] = key(
        "fail", 'With `"open"`, a spell of observation or a stay that has no end still goes on.'
    )
    max_gap_days: Days = key(0, "Spells of observation are joined across gaps of up to this many days.")
    reversal_days: Days = key(0, "How many days after a dispensing its reversal may be booked.")
    code_match: Literal["loose", "exact"] = key(
        "loose", 'Loose matching ignores letter case and dots. Read codes need `"exact"`.'
    )
    code_separator: Text | None = key(None, "What stands between the codes, where a cell holds several.")
    contract: Literal["events", "dispensings"] | None = key(
        None, "What the rows are, in a further table such as `[data.deaths]`."
    )


class Omop(CdmInDatabase):
    """omop = "folder", or a table of these keys."""

    path: PathText | None = key(None, "The folder or database file of the CDM.")
    schema_name: Text | None = Field(None, alias="schema", description="The schema, if there are several.")
    drugs: Literal["drug_exposure", "drug_era"] | None = key(
        None, "The table of drugs. By default it is `drug_exposure` if the CDM has one."
    )
    descendants: StrictBool = key(True, "A concept includes its descendants in `concept_ancestor`.")
