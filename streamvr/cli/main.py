"""The `streamvr` command. Each subcommand imports what it needs only when it runs."""

import io
import sys
from typing import Annotated

import typer

from streamvr.cli import analyze, batch, compare, demo, describe, restore, run, serve, terminal
from streamvr.errors import GraphError, StreamvrError, UsageError
from streamvr.graph.process import tune_process
from streamvr.version import __version__

app = typer.Typer(
    help="Restore video from cameras and files: noise, compression artefacts and lost slices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, passwords too
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# Unknown options are let through as arguments, so that a file's name may start with a dash.
_DASHES = {"ignore_unknown_options": True}
app.command()(demo.demo)
app.command(context_settings=_DASHES)(restore.restore)
app.command()(serve.serve)
app.command()(run.run)
app.command()(describe.validate)
app.command()(describe.graph)
app.command()(describe.nodes)
app.command(context_settings=_DASHES)(analyze.analyze)
app.command(context_settings=_DASHES)(compare.compare)
app.command(cls=batch.Command)(batch.batch)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamvr {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    terminal.show_messages()


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal without σ is no reason to fail
    try:
        app(prog_name="streamvr")
    except StreamvrError as error:
        for problem in error.problems if isinstance(error, GraphError) else [str(error)]:
            terminal.say(f"error: {problem}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
