"""The failures that users are meant to read, each with its exit status."""


class ChnsError(Exception):
    """A failure whose message says all there is to say. It is raised on every rank alike."""

    exit_status = 1


class InputError(ChnsError, ValueError):
    """The case, the command line or a stored file can't be used as given."""

    exit_status = 2


class SolverError(ChnsError, RuntimeError):
    """A step could not be solved."""

    exit_status = 3


class WideCellsError(SolverError):
    """The interface has reached cells that are too wide for it. Its last state is good for a start on another grid."""


class RunawayError(SolverError):
    """The flow has blown up, so its last state is of no use."""
