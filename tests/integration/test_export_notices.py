"""Notices are known by their codes. Their words decide nothing, and each has a rule for the export."""

import json
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import casecrossover as cxo
from casecrossover.analysis.answers import headlines
from casecrossover.designs.catalogue import design_of
from casecrossover.notices import DECLARED, Kind
from casecrossover.report.overview import choose
from casecrossover.results import migrations
from casecrossover.results.export import declare_every_notice
from stored.studies import STUDIES
from support import long

# Prints each notice's kind and export rule: first of those that an export knows, and then of all.
WALK = """
import importlib, json, pkgutil
import casecrossover
from casecrossover.notices import DECLARED
from casecrossover.results.export import declare_every_notice

def show():
    print(json.dumps({code: [one.kind, str(one.exported)] for code, one in DECLARED.items()}))

declare_every_notice()
show()
for module in pkgutil.walk_packages(casecrossover.__path__, "casecrossover."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
show()
"""


@pytest.fixture(scope="module")
def declared():
    done = subprocess.run([sys.executable, "-c", WALK], capture_output=True, text=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_an_export_knows_every_notice_and_each_has_a_rule(declared):
    known, everything = declared
    assert sorted(everything.keys() - known.keys()) == []
    for code, (kind, rule) in everything.items():
        assert rule.strip() and "{" not in rule, code
        assert kind != Kind.WARNING or rule.startswith("Export.") or rule.endswith("."), code


def test_no_code_is_renamed_or_removed(declared):
    """Results folders and users' programs hold these codes. Add a new one to the list, and change none."""
    pinned = (Path(__file__).parents[1] / "stored/notice_codes.txt").read_text("utf-8").splitlines()
    assert sorted(f"{kind} {code}" for code, (kind, _) in declared[1].items()) == pinned


def test_the_codes_that_are_named_in_text_are_declared():
    declare_every_notice()
    steps = {*migrations._STEPS.values(), *migrations._OF_INPUT_ROWS.values()}
    for make in STUDIES.values():
        study = cxo.Study(**{"data": {name: {} for name in make()[1]}} | make()[0])
        named = design_of(study).text.particulars(study)
        steps |= {*named.side_steps, *named.day_steps, *named.skipped_steps, *named.repeat_steps}
    findings = {code for pair in migrations._FINDINGS.values() for code in pair if code}
    for kind, codes in {
        Kind.STEP: steps,
        Kind.FINDING: findings,
        Kind.STATUS: migrations._STATUSES.values(),
    }.items():
        assert set(codes) <= {code for code, one in DECLARED.items() if one.kind is kind}


def quoted(results):
    tables = results._tables
    return [
        (
            one.row["index"],
            [row["index"] for row in one.rows],
            [caveat.code for caveat in one.caveats],
            one.is_withheld,
        )
        for one in headlines(tables.study, tables.annotated.with_row_index(), tables["diagnostics"])
    ]


def flow_counts(results):
    flow = choose(results._tables, None, None, None).flow()
    return [(box.count, [count for _, count in box.left_out]) for box in flow.boxes], len(flow.notes)


@pytest.mark.parametrize("name", [*list(STUDIES)[:1], *long(*list(STUDIES)[1:])])
def test_rewording_every_notice_changes_nothing_but_words(name, tmp_path, monkeypatch):
    study, data = STUDIES[name]()
    before = cxo.run(study, data=data)
    before.export(tmp_path / "before")
    quoted_before, flow_before = quoted(before), flow_counts(before)

    for declaration in DECLARED.values():

        def backwards(*values, write=declaration.write, **named):
            return write(*values, **named)[::-1]

        monkeypatch.setattr(declaration, "write", backwards)
    after = cxo.run(study, data=data)
    after.export(tmp_path / "after")

    for table, words in (("attrition", "step"), ("diagnostics", "message")):
        one, other = getattr(before, table), getattr(after, table)
        unchanged = set(one.filter(one[words] == other[words])["code"])
        assert unchanged <= {"mantel_haenszel_with_covariates"}  # whose words are made once, on import
        assert_frame_equal(one.drop(words), other.drop(words), rel_tol=1e-9)
    assert quoted(after) == quoted_before and flow_counts(after) == flow_before
    files = sorted(file.name for file in (tmp_path / "before").glob("*.csv"))
    assert files == sorted(file.name for file in (tmp_path / "after").glob("*.csv"))
    for file in files:
        one, other = (
            pl.read_csv(tmp_path / side / file, infer_schema_length=None) for side in ("before", "after")
        )
        words = [column for column in ("status", "step", "message") if column in one.columns]
        assert_frame_equal(one.drop(words), other.drop(words), rel_tol=1e-9)
        for column in words:  # a fixed sentence stays, and one that leaves as written is the new one
            assert all(new in (old, old[::-1]) for old, new in zip(one[column], other[column], strict=True))
