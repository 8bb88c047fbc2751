"""`hushgrid broker`: runs one Mosquitto."""

from hushgrid.cli.deploying import LogFormatOption, LogLevelOption, MemberArgument


def command(
    folder: MemberArgument, log_format: LogFormatOption = "json", log_level: LogLevelOption = "info"
) -> None:
    """Run a broker's Mosquitto, and keep its ACL and certificates as the authority signs them.

    Example: `hushgrid broker runs/north`
    """
    from hushgrid.deploy.broker import run_broker
    from hushgrid.deploy.monitor.logs import start_logging

    start_logging(folder.resolve().name, log_format, log_level)
    run_broker(folder)
