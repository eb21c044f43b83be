"""Where a study's tables are, and how their cells are written."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool

from casecrossover.study.keys import Listed, Number, PathText, Section, Text, key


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


Character = Annotated[str, Field(max_length=1)]


class Source(Section):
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


class Omop(Section):
    """omop = "folder", or a table of these keys."""

    path: PathText = key(..., "The folder or database file of the CDM.")
    schema_name: Text | None = Field(None, alias="schema", description="The schema, if there are several.")
    drugs: Literal["drug_exposure", "drug_era"] | None = key(
        None, "The table of drugs. By default it is `drug_exposure` if the CDM has one."
    )
    descendants: StrictBool = key(True, "A concept includes its descendants in `concept_ancestor`.")
