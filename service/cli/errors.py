"""How a command fails."""


class CommandError(Exception):
    """Printed as one line, with exit status 1."""


class UsageError(CommandError):
    """The command line itself is wrong: exit status 2."""
