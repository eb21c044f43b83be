"""Makes the person ids of a study's tables comparable."""

from dataclasses import replace

from casecrossover.ingest.opening import Opener
from casecrossover.ingest.table import Table


def with_common_ids(opener: Opener, tables: dict[str, Table]) -> dict[str, Table]:
    with_ids = [table for table in tables.values() if "person_id" in table.fields]
    textual = [table for table in with_ids if table.has_text_ids]
    if len(textual) in (0, len(with_ids)):
        return tables
    numeric = next(table.name for table in with_ids if not table.has_text_ids)
    for table in textual:
        padded = r"regexp_full_match(person_id, '0\d+')"
        if opener.session.value(f"select bool_or({padded}) from (from {table.rows()} limit 100000)"):
            opener.warnings.add(
                f"{table.name} has person ids with leading zeros, but {numeric} stores ids as numbers, so "
                "those people match nobody there. Store the ids as text in both."
            )
    return {name: replace(table, text_ids=True) for name, table in tables.items()}
