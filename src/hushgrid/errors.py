"""The error that a user can mend."""


class InputError(Exception):
    """A file, option or address cannot be used. The message names the cause and the place.

    The command line prints it without a traceback and exits with status 2.
    """
