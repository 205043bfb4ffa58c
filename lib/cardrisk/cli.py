"""The `cardrisk` command. It holds no logic, and imports what a command needs only when it is run."""

import atexit
import gc
import json
import os
import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cardrisk import progress
from cardrisk.errors import CardriskError

if TYPE_CHECKING:
    from cardrisk.results import Results

app = typer.Typer(
    help="Credit-card risk on whole credit-bureau panels.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

Conf = Annotated[Path, typer.Argument(metavar="CONF", help="A YAML config.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. Can repeat.")
]

COMMANDS = {
    "run": "Run the whole pipeline, skipping what is current.",
    "ingest": "Read and check the input data.",
    "panels": "Build the snapshots and panels.",
    "fit": "Fit the models and track them in MLflow.",
    "validate": "Back-test the models.",
    "stress": "Project losses under the scenarios.",
    "report": "Write report.html.",
    "score": "Write each account's PD, EAD, LGD and expected loss, from registered models.",
}


@app.command()
def demo(
    output: Annotated[Path, typer.Option(help="Folder for the demo's data and results.")] = Path("out/demo"),
    accounts: Annotated[int | None, typer.Option(min=100, help="Accounts in the synthetic bureau.")] = None,
    overrides: Overrides = None,
) -> None:
    """Run the whole pipeline on a synthetic bureau."""
    from cardrisk.demo import run_demo

    _print_headlines(run_demo(output, accounts, overrides or ()))
    script = Path(sys.executable).with_name("activate")
    hidden = script.exists() and not shutil.which("cardrisk")
    activate = f"  source {shlex.quote(os.path.relpath(script))}\n" if hidden else ""
    conf = shlex.quote(str(output / "demo.yaml"))
    typer.echo(
        f"\nThe data is synthetic. To try next:\n{activate}"
        f"  cardrisk promote {conf}    # approve the models\n"
        f"  cardrisk run {conf} --set 'ifrs9={{}}'    # add IFRS 9\n"
        "  cardrisk init YOUR_FILE --output my.yaml    # start on your own data"
    )


@app.command()
def init(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, folder or glob of tradelines.")],
    output: Annotated[Path | None, typer.Option(help="Write the draft to this new file.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet to read, in a workbook with several.")] = None,
) -> None:
    """Draft a config from a data file's columns."""
    from cardrisk.ingest.tradelines.drafting.draft import draft, write_draft

    if output is None:
        typer.echo(draft(file, sheet=sheet), nl=False)
    else:
        write_draft(file, output, sheet)
        questions = output.read_text(encoding="utf-8").count("# DECIDE")
        task = f"Settle its lines marked DECIDE ({questions})" if questions else "Check it"
        typer.echo(f"Wrote {output}. {task}, then: cardrisk run {output}", err=True)


@app.command()
def equilibrium(
    conf: Annotated[Path | None, typer.Argument(metavar="[CONF]", help="Parameters, in YAML.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[Path | None, typer.Option(help="Write the tables and figures to this folder.")] = None,
    overrides: Overrides = None,
) -> None:
    """Solve or calibrate the equilibrium of credit limits and bankruptcy."""
    from cardrisk.equilibrium.sweeps import single, text

    found = single.answer(conf or {}, overrides or ())
    if output:
        single.write(found, output)
    summary = found.summary()
    typer.echo(json.dumps(summary, allow_nan=False) if as_json else text.equilibrium(summary, found.income))
    for warning in found.warnings:
        progress.warn(warning)
    if found.calibration:
        found.calibration.check()


@app.command()
def sweep(conf: Conf, overrides: Overrides = None) -> None:
    """Solve the equilibrium over cases, lists, grids or Sobol samples, on Dask."""
    from cardrisk.equilibrium.sweeps.settings import PAGE, SweepConfig
    from cardrisk.settings_file import load_settings

    config = load_settings(SweepConfig, conf, overrides or ())
    from cardrisk.equilibrium.sweeps import run, text

    typer.echo(text.sweep(run.sweep(config), config.income))
    typer.echo(f"Results: {Path(config.output, 'results', 'sweep.csv')}")
    typer.echo(f"Page: {Path(config.output, PAGE)}")


@app.command()
def promote(
    conf: Conf,
    model: Annotated[list[str] | None, typer.Option(help="Only this model. Can repeat.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Promote even if the back-tests fail.")] = False,
    overrides: Overrides = None,
) -> None:
    """Make each challenger the champion, if its back-tests pass."""
    from cardrisk import pipeline

    verdicts = pipeline.promote(conf, model or (), force, overrides or ())
    for row in verdicts.itertuples():
        outcome = "not promoted" if not row.promoted else "champion, by force" if row.failures else "champion"
        typer.echo(f"{row.version}: {outcome}{f': {row.failures}' if row.failures else ''}")
    for said in verdicts["projection"].drop_duplicates():
        # A failure has been given in full, as a reason.
        if said and not said.startswith("fails"):
            typer.echo(f"Projection: {said}")
    if not verdicts["promoted"].all():
        raise CardriskError("Some models do not pass, for the reasons above. --force promotes all the same.")


@app.command()
def freeze(
    conf: Conf,
    output: Annotated[str, typer.Option(help="A new folder for the close.")],
    overrides: Overrides = None,
) -> None:
    """Bring the run up to date, and keep it as a close that is never overwritten."""
    from cardrisk.api import closing
    from cardrisk.results import Results

    seal = closing.freeze(conf, output, overrides or ())
    _print_headlines(Results.open(output))
    typer.echo(f"Frozen in {output}. Record its seal elsewhere, to prove later that it is unaltered:\n{seal}")


@app.command()
def verify(
    close: Annotated[str, typer.Argument(metavar="CLOSE", help="A frozen close.")],
    seal: Annotated[str | None, typer.Option(help="The seal that freeze printed.")] = None,
) -> None:
    """Check that a frozen close is unaltered, and compute its figures again from it alone."""
    from cardrisk.api import closing

    same = closing.verify(close, seal)
    typer.echo(f"{close} is unaltered. Computed again, and the same: {', '.join(same) or 'nothing'}.")


@app.command()
def compare(
    old: Annotated[str, typer.Argument(metavar="OLD", help="A frozen close or an output folder.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Another, of the same month or a later one.")],
    output: Annotated[str, typer.Option(help="A folder for the walk and its page.")],
    no_walk: Annotated[bool, typer.Option("--no-walk", help="For runs that cannot have a walk.")] = False,
) -> None:
    """Explain why the allowance moved between two runs, and why the old one's forecast missed."""
    from cardrisk.api import closing
    from cardrisk.report.headlines import STANDARDS
    from cardrisk.report.plan.variance import findings
    from cardrisk.words import capitalised, cents, name

    results = closing.compare(old, new, output, walk=not no_walk)
    for key, title in STANDARDS.items():
        if f"{key}_walk" in results:
            rows = results[f"{key}_walk"].itertuples()
            typer.echo(
                "\n".join([title, *(f"  {capitalised(name(r.item)):<24}{cents(r.amount):>20}" for r in rows)])
            )
    if "forecast_variance" in results:
        typer.echo("\n".join(findings(results["forecast_variance_summary"])))
    typer.echo(f"Report: {results.report}")


@app.command()
def export(
    conf: Conf,
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="Such as account_allowance or book_accounts.")
    ],
    output: Annotated[str, typer.Option(metavar="FILE", help="A .csv or .parquet file.")],
    overrides: Overrides = None,
) -> None:
    """Write the current version of an account table as one file."""
    from cardrisk.api import export

    typer.echo(f"Wrote {export.export(conf, table, output, overrides or ()):,} rows of {table} to {output}.")


@app.command()
def document(
    conf: Annotated[
        str, typer.Argument(metavar="CONF", help="A config, an output folder or a frozen close.")
    ],
    output: Annotated[str, typer.Option(metavar="FILE", help="A .docx file.")],
    overrides: Overrides = None,
) -> None:
    """Write a finished run's model document, as a Word file."""
    from cardrisk.api import document

    written = document.document(conf, output, overrides or ())
    typer.echo(f"Wrote {written}. Its highlighted blanks are for the bank to complete.")


@app.command()
def monitor(conf: Conf, overrides: Overrides = None) -> None:
    """Check the approved models on the newest months, with no refit. Exits 1 on red."""
    from cardrisk.config import Config

    config = Config.load(conf, overrides or ())
    from cardrisk.pipeline import run
    from cardrisk.report.monitoring import explained

    results = run(config, "monitor")
    verdicts = results["monitor_verdicts"]
    for _, row in verdicts.iterrows():
        typer.echo(f"{row['version']}: {row['light']}. {explained(row, results['monitor'])}")
    typer.echo(f"Report: {results.folder / 'monitor.html'}")
    if (verdicts["light"] == "red").any():
        raise typer.Exit(1)


def _stage_command(name: str) -> Callable[..., None]:
    def command(conf: Conf, overrides: Overrides = None) -> None:
        from cardrisk.config import Config

        config = Config.load(conf, overrides or ())
        from cardrisk.pipeline import run

        if name in ("run", "report") and config.tradelines:
            _print_headlines(run(config))
        else:
            typer.echo(f"Results: {run(config, 'report' if name == 'run' else name).folder / 'results'}")

    return command


for _name, _help in COMMANDS.items():
    app.command(_name, help=_help)(_stage_command(_name))


def _print_headlines(results: "Results") -> None:
    from cardrisk.api.recap import recap

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    typer.echo(f"\n{recap(results, width)}\n")
    typer.echo(f"Report: {results.report}")


def _collect_less() -> None:
    """The libraries hold so many objects that walking them, again and at exit, costs a command seconds."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _collect_less()
    try:
        app(arguments, prog_name="cardrisk")
    except CardriskError as error:
        progress.fail(str(error))
        sys.exit(2)
    except SystemExit as end:
        # Typer exits even on success, and a Databricks job takes any exit for a failure.
        if end.code:
            raise
