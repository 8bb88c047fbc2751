"""One module per command, each with a function `command`.

Every module here is imported for `--help`, so each imports its machinery inside the function.
"""
