"""Makes the stored folder of the present results format: python tests/stored/make.py

Folders of earlier formats are never made again, as they stand for what users have on disk.
"""

import json
import shutil
import tempfile
from pathlib import Path

import polars as pl

import casecrossover as cxo
from casecrossover.results.migrations import FORMAT_VERSION

HERE = Path(__file__).parent


def main() -> None:
    """The study is that of the format 1 folder, on the rows that it kept."""
    first = HERE / "format-1"
    earlier = cxo.load(first)
    fills = pl.read_parquet(first / "person_level/dispensings/part-00000.parquet")
    data = {
        "dispensings": fills.select("person_id", "date", "days_supply"),
        "events": earlier.cases.select("person_id", date="index_date").collect(),
    }
    with tempfile.TemporaryDirectory() as temp:
        made = Path(temp, "results")
        cxo.run(earlier.manifest["study"], made, data=data, report=False)
        _forget_paths(made, temp)
        shutil.rmtree(HERE / f"format-{FORMAT_VERSION}", ignore_errors=True)
        shutil.copytree(made, HERE / f"format-{FORMAT_VERSION}")


def _forget_paths(folder: Path, temp: str) -> None:
    """The stages quote the working files that they read."""
    stages, manifest = folder / "tables/stages.json", folder / "manifest.json"
    stages.write_text(stages.read_text("utf-8").replace(Path(temp).resolve().as_posix(), "."), "utf-8")
    content = json.loads(manifest.read_text("utf-8"))
    content["files"]["tables/stages.json"] = stages.stat().st_size
    manifest.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main()
