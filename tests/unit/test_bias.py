"""The formulas of Shahn et al. (2022), and their simulated processes put through the pipeline."""

import math

import pytest

import casecrossover as cxo
from support import cli, limits, row

pytestmark = pytest.mark.usefixtures("without_probes")


def test_heterogeneity_example():
    found = cxo.bias.heterogeneity([0.001, 0.0005], [2, 10], [0.8, 0.5], [0.5, 0.5])
    assert (round(found.case_crossover, 1), round(found.trial, 2), round(found.cohort, 1)) == (5.5, 4.67, 4.9)


def test_common_cause_examples():
    assert round(cxo.bias.common_cause(0.45, 2), 1) == 2.8
    assert round(cxo.bias.common_cause(0.25, 2), 1) == 2.3
    assert round(cxo.bias.common_cause(0.45, 2, 3600), 2) == 1.84
    assert cxo.bias.common_cause(0.45, 1, 3600) == pytest.approx(1)


@pytest.mark.parametrize(("name", "limit"), [("coarse", 2.82), ("fine", 1.84), ("two-group", 5.5)])
@pytest.mark.long
def test_simulated_processes_reach_their_limits(tmp_path, name, limit):
    assert cli("simulate", name, "--out", tmp_path).returncode == 0
    found = row(cxo.run(tmp_path / "study.toml"), "mantel_haenszel")
    assert found["log_se"] < 0.03
    assert abs(math.log(found["estimate"] / limit)) < 3 * found["log_se"]


def test_simulated_cyclic_population(tmp_path):
    assert cli("simulate", "cyclic", "--out", tmp_path).returncode == 0
    assert limits(cxo.run(tmp_path / "study.toml"), "conditional_logistic", scheme="M139") == pytest.approx(
        (8.71, 5.59, 13.57), abs=0.005
    )


def test_the_grid_lies_within_the_compatible_range_whose_ends_can_be_reached():
    grid = cxo.bias.grid()
    assert len(grid) == 2 * 2 * 5 * 10 * 19 * 19
    lowest, highest = cxo.bias.compatible(1).heterogeneity
    assert (1 / grid["case_crossover_bias"]).is_between(lowest, highest).all()
    searched = [
        cxo.bias.heterogeneity([0.001, 0.001], [1, 10], exposures, [share, 1000 - share])
        for share in range(1, 1000)
        for exposures in ([0.05, 0.5], [0.5, 0.05])
    ]
    truths = [found.trial / found.case_crossover for found in searched]
    assert (min(truths), max(truths)) == pytest.approx((lowest, highest), rel=1e-4)


def test_the_reverse_question_recovers_the_true_ratio():
    assert cxo.bias.compatible(cxo.bias.common_cause(0.45, 2), hazard=0.45).common_cause[0] == pytest.approx(
        2
    )
    assert cxo.bias.compatible(cxo.bias.common_cause(0.45, 2, 3600), hazard=0.45).common_cause[
        1
    ] == pytest.approx(2)


def test_command_line():
    assert [line.split()[-1] for line in cli("bias", "heterogeneity").stdout.splitlines()] == [
        "5.51",
        "4.67",
        "4.91",
    ]
    assert "1.84" in cli("bias", "common-cause", "--steps", 3600).stdout
    assert " to " in cli("bias", "compatible", 2.5).stdout
    refused = cli("bias", "heterogeneity", "--shares", "1")
    assert refused.returncode == 2 and "one value for each group" in refused.stderr
