"""One module per `hushgrid study` subcommand, laid out like `commands`."""
