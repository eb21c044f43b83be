"""Makes the person ids of a study's tables comparable, and warns where they seem meant to be the same."""

from dataclasses import replace

from casecrossover.ingest.opening import Opener
from casecrossover.ingest.rows import relation
from casecrossover.ingest.table import Table

_FILES, _ROWS = 12, 120_000  # looked at in each table


def with_common_ids(opener: Opener, tables: dict[str, Table]) -> dict[str, Table]:
    with_ids = [table for table in tables.values() if "person_id" in table.fields]
    if not any(table.has_text_ids for table in with_ids):
        return tables
    if not opener.session.is_rehearsal:
        _warn_of_similar_ids(opener, with_ids)
    return {name: replace(table, text_ids=True) for name, table in tables.items()}


def _warn_of_similar_ids(opener: Opener, tables: list[Table]) -> None:
    samples = []
    for table in tables:
        files = [replace(part, files=(file,)) for part in table.parts for file in part.files]
        for part in files[:: 1 + len(files) // _FILES]:
            samples.append((table.name, relation(replace(table, parts=(part,), text_ids=True))))
    most = max(_ROWS * len(tables) // len(samples) // 4, 5000)
    for names, by_zeros in opener.session.query("ingest/similar_ids", samples=samples, most=most):
        where = " and ".join(names) if names[1:] else f"The files of {names[0]}"
        opener.warnings.add(
            f"{where} have person ids that differ only by "
            f"{'leading zeros' if by_zeros else 'letter case'}, and count as different people. If they are "
            "the same, export the ids as text, written alike in every file."
        )
