"""`hushgrid up`: runs a programme on this machine."""

from typing import Annotated

import typer

from hushgrid.cli.deploying import LogFormatOption, LogLevelOption, ProgrammeArgument


def command(
    folder: ProgrammeArgument,
    duration_s: Annotated[
        float | None, typer.Option(min=0, help="Stop after this long, not only on Ctrl-C.")
    ] = None,
    log_format: LogFormatOption = "text",
    log_level: LogLevelOption = "info",
) -> None:
    """Run a programme's brokers and nodes on this machine, each as a process, until Ctrl-C.

    Example: `hushgrid up runs/trial`
    """
    from hushgrid.deploy.monitor.logs import start_logging
    from hushgrid.deploy.supervisor import Supervisor

    start_logging("up", log_format, log_level)
    Supervisor(folder, ["--log-format", log_format, "--log-level", log_level]).run(duration_s)
