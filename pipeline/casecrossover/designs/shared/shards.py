"""Cuts the input into pieces to scan, and the scanned rows into shards of whole people."""

import uuid
from dataclasses import dataclass
from pathlib import Path

from casecrossover.designs.shared.run import Run
from casecrossover.engine.resources import Resources
from casecrossover.engine.session import Session, bind, parquet
from casecrossover.inputs.table import Table
from casecrossover.study.model import Study

_BYTES_PER_ROW = 125  # of memory, while a shard is sorted and joined
_MOST_ROWS = 20_000_000
_FEWEST_ROWS = 200_000
_MOST_REREADS = 8  # for so few shards, reading working files once for each beats writing them again


@dataclass(frozen=True)
class Shard:
    number: int
    count: int
    folder: Path

    def file(self, name: str) -> Path:
        return self.folder / f"shard-{self.number:05}-{name}.parquet"


def pieces(run: Run[Study], table: Table) -> list[Table]:
    """One table per scan task, so that the workers together read the input once."""
    if run.workers.client is None:
        return [table]
    run.workers.require_visible([*(path for file in table.files for path in file.scanned), run.person_level])
    rows_in = {
        file.number: run.session.value(f"select count(*) from {parquet(file.path)}")
        for file in table.files
        if not (file.dialect or file.prepared) and len(table.files) < 100 * run.workers.count
    }
    return table.split(2 * run.workers.count, rows_in)


def most_rows(resources: Resources) -> int:
    """Give the most rows that can be sorted and joined in memory."""
    memory = resources.memory
    return min(max(memory // _BYTES_PER_ROW, _FEWEST_ROWS), _MOST_ROWS) if memory else _MOST_ROWS


def plan(run: Run[Study], rows: int, persons: int | None = None) -> list[Shard]:
    """Give enough shards to keep every worker busy, each small enough to sort in memory or of one person."""
    count = max(
        min(-(-rows // most_rows(run.workers.resources)), persons or rows),
        1 if run.workers.client is None else 2 * run.workers.count,
    )
    return [Shard(number, count, run.work) for number in range(count)]


def deal(run: Run[Study], files: list[Path], shards: list[Shard]) -> list[str]:
    """For each shard, a relation with its people's rows from `files`."""
    if len(shards) == 1:
        return [parquet(*files)]
    if len(shards) <= _MOST_REREADS:
        return [f"(from {parquet(*files)} where {_shard_of(s.count)} = {s.number})" for s in shards]
    dealt = run.workers.query(
        _deal, [(file, run.work, len(shards)) for file in files], "Splitting people into shards"
    )
    by_shard = (
        [path for folder in dealt for path in sorted(folder.glob(f"shard={s.number}/*.parquet"))]
        for s in shards
    )
    return [parquet(*paths) if paths else f"(from {parquet(files[0])} limit 0)" for paths in by_shard]


def _shard_of(count: int) -> str:
    return f"(hash(person_id) % {count})::integer"


def _deal(session: Session, job: tuple[Path, Path, int]) -> Path:
    file, work, count = job
    folder = work / f"dealt-{uuid.uuid4().hex}"
    session.rows(
        f"copy (select *, {_shard_of(count)} as shard from {parquet(file)}) "
        f"to {bind(folder)} (format parquet, compression lz4_raw, partition_by shard)",
        "deal",
    )
    return folder
