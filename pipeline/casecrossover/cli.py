"""The command line: arguments in, one call, a table out. Heavy imports wait until a command runs."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

import casecrossover as cxo
from casecrossover.errors import printable, raise_all

app = typer.Typer(
    help="Case-crossover studies from raw claims, out of core.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
bias = typer.Typer(
    help="How far can effect heterogeneity or a common cause move an estimate?", no_args_is_help=True
)
app.add_typer(bias, name="bias")

StudyFile = Annotated[Path, typer.Argument(help="A study file, or the manifest.json of a run to repeat.")]
Folder = Annotated[Path, typer.Argument(help="A results folder.")]
Data = Annotated[list[str] | None, typer.Option(metavar="TABLE=PATH", help="Read a table from another path.")]
Memory = Annotated[
    str | None, typer.Option(metavar="SIZE", help="Such as 2GB. What does not fit goes to disk.")
]
Threads = Annotated[int | None, typer.Option(help="Default: every core.")]
TempDir = Annotated[Path | None, typer.Option(help="For working files, which hold person-level data.")]
Store = Annotated[Path | None, typer.Option(help="Take the tables from this store, which `prepare` wrote.")]
Workers = Annotated[int | None, typer.Option(help="Start a local Dask cluster of this many processes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join a Dask cluster.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress. Warnings still show.")]
LogFormat = Annotated[Literal["text", "json"], typer.Option(help="Of standard error.")]
PerGroup = Annotated[str, typer.Option(metavar="A,B,...", help="One value for each group.")]


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # leave through the clean-up, as Ctrl-C does
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")  # a console may lack the letters of a name
    gc.set_threshold(200_000)  # the imports make many objects and no garbage
    try:
        app()
    finally:
        gc.freeze()  # which spares the exit a last collection


@contextmanager
def _reporting(log_format: str = "text", quiet: bool = False) -> Iterator[None]:
    from casecrossover.runtime.console import showing
    from casecrossover.runtime.progress import log

    with showing(log_format, quiet):
        try:
            yield
        except Exception as error:
            if os.environ.get("CASECROSSOVER_DEBUG"):
                raise
            status, message = getattr(error, "exit_status", 1), str(error)
            if isinstance(error, OSError):
                message = (
                    f"{error.filename or 'A file'}: {error.strerror or error}. Check the path and the disk."
                )
            elif not isinstance(error, cxo.CaseCrossoverError):  # whose text could quote the data
                message = (
                    f"The run met an unexpected {type(error).__name__}. Set CASECROSSOVER_DEBUG=1 to "
                    "see where."
                )
            log.error("%s", message, extra={"exit_status": status})
            raise typer.Exit(status) from None


def _say(text: str) -> None:
    print(printable(text, keep="\n\t"))


def _paths(pairs: list[str] | None) -> dict[str, list[str]]:
    paths: dict[str, list[str]] = {}
    for pair in pairs or []:
        table, _, path = pair.partition("=")
        if not path:
            raise cxo.StudyError(f'--data "{pair}" names no table. Write it as dispensings=rx.csv.')
        paths.setdefault(table, []).append(path)
    return paths


def _limit_threads(threads: int | None) -> None:
    if threads and threads > 0:  # these libraries read their thread counts once, on import
        os.environ.update(dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], str(threads)))


def _show_version(asked: bool) -> None:
    if asked:
        _say(f"casecrossover {cxo.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(out: Annotated[Path, typer.Option(help="The results folder.")] = Path("casecrossover-demo")) -> None:
    """Simulate a registry with a known effect, and analyse it."""
    from casecrossover.demo import demo

    with _reporting():
        text = demo(out)
    _say(text)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("study.toml"),
    design: Literal["claims", "person_periods", "usual_frequency", "time_stratified"] = "claims",
) -> None:
    """Write a commented study file."""
    from importlib.resources import files

    with _reporting():
        if path.exists():
            raise cxo.StudyError(f"{path} exists, and is left alone. Name another file.")
        path.write_bytes((files("casecrossover.study") / "templates" / f"{design}.toml").read_bytes())
    _say(f"Wrote {path}. Edit it, then run: casecrossover run {path} --out results")


@app.command()
def validate(
    study: StudyFile,
    data: Data = None,
    memory_limit: Memory = None,
    threads: Threads = None,
    temp_dir: TempDir = None,
    quiet: Quiet = False,
    log_format: LogFormat = "text",
    store: Store = None,
) -> None:
    """Check the study and every row of its inputs."""
    from casecrossover.checking import inspect
    from casecrossover.runtime.progress import text_table
    from casecrossover.runtime.resources import Resources
    from casecrossover.store.reading import Origin

    with _reporting(log_format, quiet):
        origin = Origin.of(study, _paths(data), store)
        profile, errors = inspect(origin, Resources.parse(memory_limit, threads), temp_dir)
    with _reporting(log_format, quiet=True):
        _say(text_table(profile.columns, [list(map(str, row)) for row in profile.rows()]))
        raise_all(errors)
    _say("The study is valid.")


@app.command()
def prepare(
    study: StudyFile,
    out: Annotated[Path, typer.Option(help="The store: a new folder, or one to bring up to date.")],
    data: Data = None,
    memory_limit: Memory = None,
    threads: Threads = None,
    temp_dir: TempDir = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Keep nothing of what the store has.")] = False,
    quiet: Quiet = False,
    log_format: LogFormat = "text",
) -> None:
    """Read a study's tables once, into a store that any study of them can use."""
    _limit_threads(threads)
    from casecrossover.runtime.progress import text_table

    with _reporting(log_format, quiet):
        files = cxo.prepare(
            study,
            out,
            data=_paths(data),
            memory_limit=memory_limit,
            threads=threads,
            temp_dir=temp_dir,
            workers=workers,
            scheduler=scheduler,
            force=force,
        )
    _say(text_table(files.columns, [list(map(str, row)) for row in files.rows()]))
    _say(f"The store is ready. Use it with: casecrossover run {study} --store {out} --out results")


@app.command()
def run(
    study: StudyFile,
    out: Annotated[Path, typer.Option(help="The results folder.")],
    data: Data = None,
    memory_limit: Memory = None,
    threads: Threads = None,
    temp_dir: TempDir = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Annotated[
        bool, typer.Option("--force", help="Compute again even if nothing has changed.")
    ] = False,
    no_report: Annotated[bool, typer.Option("--no-report", help="Write no report.html.")] = False,
    show_sql: Annotated[
        bool, typer.Option("--show-sql", help="Print the SQL and the time of each stage.")
    ] = False,
    quiet: Quiet = False,
    log_format: LogFormat = "text",
    store: Store = None,
) -> None:
    """Run a study."""
    _limit_threads(threads)
    with _reporting(log_format, quiet):
        results = cxo.run(
            study,
            out,
            data=_paths(data),
            memory_limit=memory_limit,
            threads=threads,
            temp_dir=temp_dir,
            workers=workers,
            scheduler=scheduler,
            force=force,
            report=not no_report,
            store=store,
        )
    for name, sql, seconds in results.stages.rows() if show_sql else []:
        _say(f"-- Stage {name}: {seconds:.2f} s\n{sql}\n")
    _say(str(results))


@app.command()
def sql(study: StudyFile, data: Data = None, store: Store = None) -> None:
    """Print the SQL that a study would run, in order. Reads only the columns of its inputs."""
    from casecrossover.audit import study_sql

    with _reporting(quiet=True):
        text = study_sql(study, _paths(data), store)
    _say(text)


@app.command()
def report(results: Folder) -> None:
    """Write report.html for results that have none."""
    with _reporting():
        path = cxo.load(results).report()
    _say(str(path))


@app.command()
def export(
    results: Folder,
    destination: Annotated[Path, typer.Argument(help="A new folder.")],
    min_cell_count: Annotated[int, typer.Option(help="Hide counts below this.")] = 5,
) -> None:
    """Copy out the report and aggregate tables, small counts hidden."""
    with _reporting():
        path = cxo.load(results).export(destination, min_cell_count)
    _say(str(path))


@app.command()
def manuscript(
    results: Folder,
    destination: Annotated[Path, typer.Argument(help="A new folder.")],
    figures: Annotated[Literal["pdf", "svg"], typer.Option(help="The figures' format.")] = "pdf",
    min_cell_count: Annotated[int | None, typer.Option(help="Use only what an export would release.")] = None,
) -> None:
    """Save the report's figures, tables and methods as files."""
    with _reporting():
        path = cxo.load(results).manuscript(destination, figures, min_cell_count)
    _say(str(path))


@app.command()
def simulate(
    name: Literal["registry", "claims", "cyclic", "time-trend", "series", "coarse", "fine", "two-group"],
    out: Annotated[Path, typer.Option(help="A new folder.")],
    people: Annotated[int | None, typer.Option(min=8, max=10**8, help="People; for series, events.")] = None,
    rate_ratio: Annotated[float | None, typer.Option(min=0.01, max=100, help="The true ratio.")] = None,
    trend: Annotated[
        Literal["flat", "rising", "falling", "launch", "withdrawal", "seasonal"] | None,
        typer.Option(help="Of drug use, for time-trend and registry."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Write simulated data and a study file that runs on it."""
    from casecrossover.simulate import Options, write

    with _reporting():
        study = write(name, out, Options(people, rate_ratio, trend, seed))
    _say(f"Wrote {study}. Run it with: casecrossover run {study} --out {out / 'results'}")


@bias.command()
def heterogeneity(
    baseline_hazards: PerGroup = "0.001,0.0005",
    hazard_ratios: PerGroup = "2,10",
    exposure_probabilities: PerGroup = "0.8,0.5",
    shares: PerGroup = "0.5,0.5",
) -> None:
    """What each design estimates when groups differ in effect. Shares are relative sizes."""
    with _reporting():
        try:
            groups = [
                list(map(float, text.split(",")))
                for text in (baseline_hazards, hazard_ratios, exposure_probabilities, shares)
            ]
        except ValueError as error:
            raise cxo.StudyError(f"{error}. Write numbers with commas between them, such as 2,10.") from None
        limits = cxo.bias.heterogeneity(*groups)
    _say(f"case-crossover  {limits.case_crossover:.3g}")
    _say(f"trial           {limits.trial:.3g}")
    _say(f"cohort          {limits.cohort:.3g}")


@bias.command()
def common_cause(
    hazard: Annotated[
        float, typer.Option(help="The untreated risk over one period, given the cause.")
    ] = 0.45,
    hazard_ratio: Annotated[float, typer.Option(help="The true ratio.")] = 2.0,
    steps: Annotated[int, typer.Option(help="The bins that a period is cut into.")] = 1,
) -> None:
    """The estimator's limit when a passing state makes the event likely."""
    with _reporting():
        limit = cxo.bias.common_cause(hazard, hazard_ratio, steps)
    _say(f"case-crossover  {limit:.3g}\ntrue ratio      {hazard_ratio:.3g}")


@bias.command()
def grid() -> None:
    """Print the two-group grid of Shahn et al.'s Figure 3, as CSV."""
    print(cxo.bias.grid().write_csv(), end="")


@bias.command()
def compatible(
    estimate: Annotated[float, typer.Argument(help="A case-crossover ratio, or one of its limits.")],
    effect_spread: Annotated[
        float, typer.Option(help="The most that one group's ratio is times another's.")
    ] = 10.0,
    rarest_exposure: Annotated[
        float, typer.Option(help="The least that a group is exposed, or unexposed.")
    ] = 0.05,
    hazard: Annotated[float, typer.Option(help="The highest untreated risk over one period.")] = 0.1,
) -> None:
    """Which true ratios could have given this estimate?"""
    with _reporting():
        ranges = cxo.bias.compatible(
            estimate, effect_spread=effect_spread, rarest_exposure=rarest_exposure, hazard=hazard
        )
    _say("True ratios at the worst, given some effect. With no effect in anyone, neither bias arises.")
    for name, (lowest, highest) in ranges._asdict().items():
        _say(f"{name:<15} {lowest:.3g} to {highest:.3g}")
