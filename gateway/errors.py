"""The two ways in which a command fails. Each carries one message, written for the user."""


class InputError(Exception):
    """Bad usage, configuration or input file: exit status 2."""


class RunError(Exception):
    """Something failed while running: exit status 1."""
