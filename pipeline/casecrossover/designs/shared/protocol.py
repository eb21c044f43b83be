"""What a design declares, so that the rest of the package need not ask which design it serves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

from casecrossover.designs.shared.dataset import Dataset, DatasetRequest
from casecrossover.designs.shared.methods_text import MethodsText
from casecrossover.designs.shared.run import Reduced, Run
from casecrossover.inputs.opening import Request
from casecrossover.inputs.table import Table
from casecrossover.study.model import Study

S = TypeVar("S", bound=Study)
Span: TypeAlias = tuple[str, str, int, int]  # its kind, its name, and its first and last day


@dataclass(frozen=True, kw_only=True)
class Design(Generic[S]):
    """A design, whose parts mypy checks against the class of its studies."""

    study: type[S]  # its keys, its tables and its estimators
    requests: Callable[[S], dict[str, Request]]  # the columns to read from each table
    # Raises if these tables cannot support this study, without reading a row.
    check_tables: Callable[[S, dict[str, Table]], None] = lambda study, tables: None
    # For `validate`: warns of what the whole tables show, and gives them with the study's rules for a row.
    inspect: Callable[[Run[S]], list[Table]]
    # Declares the stages and the steps in the run's plan. Once that has run, the function that it gives
    # assembles the samples of each analysis.
    plan: Callable[[Run[S]], Callable[[], Reduced]]
    # Before the plans of a study and its variants run: reads once what several of them would read.
    share: Callable[[Sequence[Run[S]]], None] = lambda runs: None
    # After that: whether the run is so small that it leaves cores and memory for another beside it.
    is_light: Callable[[Run[S]], bool] = lambda run: False
    text: MethodsText[S]  # what the report says of it
    # One person's rows, episodes and periods, from the person-level folder of the results and the person's
    # id.
    timeline: Callable[[S, Path, str], list[Span]] | None = None
    # The rows of one analysis, period by period. A design whose table is just that has none.
    dataset: Callable[[S, DatasetRequest], Dataset] | None = None

    def reduce(self, run: Run[S]) -> Reduced:
        """Go from the tables to the samples of each analysis."""
        assemble, profile = self.plan(run), run.profile
        run.plan.run()
        reduced = assemble()
        return replace(reduced, tables=reduced.tables | {"coverage": profile.value.coverage()})

    def dry_run(self, run: Run[S]) -> None:
        """Run the plan on inputs with no rows, so that the session has its statements."""
        self.plan(run)
        run.plan.run()

    @property
    def name(self) -> str:
        """The value of `design` in a study file."""
        return str(self.study.model_fields["design"].default)

    @property
    def template(self) -> bytes:
        """The commented study file that `casecrossover init` writes, which lies in the design's package."""
        return files(self.study.__module__.rpartition(".")[0]).joinpath("template.toml").read_bytes()
