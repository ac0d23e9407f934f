"""The `epishift` command. Each subcommand imports what it needs when it runs, so help is quick."""

from epishift.service.cli.commands import main

__all__ = ["main"]
