"""Each recipe for claims runs as it is printed, and finds the effects that were simulated."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import casecrossover as cxo
from casecrossover.designs.claims import probes
from casecrossover.simulate import claims
from casecrossover.simulate.scenario import SimulationOptions, save

RECIPES = Path(__file__).parents[2] / "docs/recipes"
# By recipe: an exposure, a term, and the true ratio where the recipe's exposure is the simulated one.
TRUTHS = {
    "active-comparator": ("cipro_vs_amoxicillin", "cipro_vs_amoxicillin", 3 / 1.5),
    "burden": ("burden", "burden:3 or more", 1),
    "case-time-control": ("zolpidem", "zolpidem", 1.5),
    "dispensed-in-window": ("ciprofloxacin", "ciprofloxacin", 3),
    "history": ("zolpidem", "zolpidem", 1.5),
    "initiation-and-recency": ("recency", "recency:current", 1.5),
    "interaction": ("beyond_infection", "beyond_infection", 2),
    "observed-periods": ("ciprofloxacin", "ciprofloxacin", 3),
    "recurrent-events": ("infection", "infection", 1),
    "screen": ("with_opioid_J01CA04", "with_opioid_J01CA04:interaction", 1),
}
# Both limits must lie within a factor of the truth, so a wider interval fails. The factor is the least effect
# of its kind that is simulated: an interval that cannot tell such an effect from none is too wide.
OF_A_DRUG, OF_AN_INTERACTION = claims.IN_CHAINS["N05CF02"], claims.INTERACTION


def toml_of(page):
    return re.search(r"```toml\n(.*?)```", (RECIPES / f"{page}.md").read_text("utf-8"), re.DOTALL)[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    save(claims.simulate(SimulationOptions(people=20_000)), folder / "extract")
    return folder


@pytest.mark.parametrize("recipe", TRUTHS)
@pytest.mark.long
def test_a_recipe_finds_the_simulated_effect(folder, recipe, monkeypatch):
    monkeypatch.setattr(probes, "_MOST", 300)  # cases that are probed. The estimates rest on all
    (folder / f"{recipe}.toml").write_text(toml_of("README") + toml_of(recipe), "utf-8")
    exposure, term, truth = TRUTHS[recipe]
    rows = cxo.run(folder / f"{recipe}.toml").estimates.filter(
        "preferred",
        pl.col("estimator").is_in(["mantel_haenszel", "inverse_rate"]),
        exposure=exposure,
        term=term,
        subgroup="all",
        status="ok",
    )
    assert len(rows) and ((rows["estimate"] / truth).log().abs() < 3 * rows["log_se"]).all()
    factor = OF_AN_INTERACTION if recipe in ("interaction", "screen") else OF_A_DRUG
    assert truth / factor < rows["ci_lower"].min() and rows["ci_upper"].max() < truth * factor
    assert not rows["ci_lower"].has_nulls() and not rows["ci_upper"].has_nulls()


def test_the_time_of_day_is_adjusted_for(tmp_path, monkeypatch):
    """Coffee is harmless, and mornings triple the rate. Of 28 cups a week, 21 are in the morning."""
    random, cases = np.random.default_rng(2), 600
    in_morning = random.random(cases) < 0.5
    is_exposed = random.random(cases) < np.where(in_morning, 21 / 42, 7 / 126)
    interviews = {
        "person_id": range(cases),
        "since_last_exposure": np.where(is_exposed, 0.5, 3),
        "hour": np.where(in_morning, 8, 20),
    }
    monkeypatch.chdir(tmp_path)
    pl.DataFrame(interviews | {"frequency": 28, "in_morning": 21}).write_csv("interviews.csv")
    exec(
        re.search(r"```python\n(.*?)```", (RECIPES / "time-of-day.md").read_text("utf-8"), re.DOTALL)[1],
        made := {},
    )
    crude, adjusted = (made[name].answers.row(0, named=True) for name in ("crude", "adjusted"))
    assert crude["ci_lower"] > 1.5 and 0.6 < adjusted["ci_lower"] < 1 < adjusted["ci_upper"] < 1.5


def test_every_recipe_is_listed():
    listed = re.findall(r"\]\((.+?)\.md\)", (RECIPES / "README.md").read_text("utf-8"))
    assert sorted(listed) == sorted(page.stem for page in RECIPES.glob("*.md") if page.stem != "README")
    assert set(listed) == {
        *TRUTHS,
        "heat",
        "pollutant",
        "hours",
        "flood",
        "time-of-day",
        "danish-registers",
        "cprd-aurum",
        "omop-cohort",
    }
