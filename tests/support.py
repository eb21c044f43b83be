"""Short ways to write a study and to read its results."""

import json
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import casecrossover as cxo
from casecrossover.analysis.probes import running
from casecrossover.cli import app

COMMAND = [sys.executable, "-m", "casecrossover"]
PATIENCE = 90  # seconds, for any process or worker


def cli(*arguments):
    """The command line, in this process."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return SimpleNamespace(returncode=result.exit_code, stdout=result.stdout, stderr=result.stderr)


def process(*arguments, **options):
    """The command line, in a process of its own."""
    options = {"capture_output": True, "text": True, "timeout": PATIENCE, **options}
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


def long(*values):
    """Values of a test's parameter that only `make test-all` tries."""
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


def unprobed():
    """Spares the runs of a block or a test their probes, which can take as long as all the rest."""
    return patch.object(running, "FEWEST_INFORMATIVE", np.inf)


def write_study(path, study):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
        return json.dumps(value, default=str)

    path.write_text("".join(f"{key} = {inline(value)}\n" for key, value in study.items()), "utf-8")
    return path


def row(results, estimator, ci_method=None, **where):
    """The one row of an estimator; without a term, that of the exposure."""
    rows = results.estimates.filter(
        pl.col("ci_method") == ci_method if ci_method else "preferred", estimator=estimator
    )
    if "term" not in where:
        rows = rows.filter(pl.col("term") == pl.col("exposure"))
    (found,) = rows.filter(**{"subgroup": "all", **where}).to_dicts()
    return found


def limits(results, estimator, ci_method=None, **where):
    found = row(results, estimator, ci_method, **where)
    assert found["status"] == "ok"
    return found["estimate"], found["ci_lower"], found["ci_upper"]


def check(results, diagnostic, **where):
    (found,) = results.diagnostics.filter(diagnostic=diagnostic, **where).to_dicts()
    return found


def dropped(results, step):
    (count,) = results.attrition.filter(step=step)["dropped"]
    return count


def table(columns, rows):
    return pl.DataFrame(rows, columns.split(), orient="row", infer_schema_length=None)


def claims_study(tables, **sections):
    """A claims study in day numbers: one drug, one outcome, ten daily control periods."""
    return {
        "data": {name: {"date_format": "days"} for name in tables},
        "exposures": {"drug": {}},
        "outcomes": {"event": {}},
        "schemes": {"daily": {"control_periods": 10}},
        **sections,
    }


def run_claims(data, out=None, **sections):
    return cxo.run(claims_study(data, **sections), out, data=data)


def run_periods(frame, covariates=(), exposure=None, subgroups=None, **analysis):
    """A person-period study of the column x."""
    study = {
        "design": "person_periods",
        "exposures": {"x": exposure or {}},
        "covariates": covariates if isinstance(covariates, dict) else {name: {} for name in covariates},
        "subgroups": subgroups or {},
        "analysis": analysis,
    }
    return cxo.run(study, data={"person_periods": frame})


def long_table(histories, is_case=True, first_id=0, **covariates):
    """Person-periods from arrays of people x periods, the case period first."""
    people, periods = np.shape(histories)
    period = np.tile(np.arange(periods), people)
    return pl.DataFrame(
        {
            "person_id": first_id + np.repeat(np.arange(people), periods),
            "time": -period,
            "event": (period == 0) * int(is_case),
            "x": np.ravel(histories) * 1,
            **{name: np.ravel(values) * 1 for name, values in covariates.items()},
        }
    )


def same_results(one, other, tolerance=1e-9):
    from polars.testing import assert_frame_equal

    assert (one.estimates["status"] == "ok").any()
    assert_frame_equal(one.estimates, other.estimates, rel_tol=tolerance, abs_tol=1e-12)
