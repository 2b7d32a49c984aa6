"""The errors that oedsur raises. Each message gives the cause and the next step."""


class OedsurError(Exception):
    """Base of every error that input can cause."""


class InputError(OedsurError, ValueError):
    """A value, an array or a file cannot be used as it is."""


class InfeasibleError(InputError):
    """No design that keeps all the rules was found."""


class UndeterminedError(InfeasibleError):
    """No design was found that determines the target. More sensors would help."""


class LimitError(InputError):
    """The job is beyond this machine, or past a stated limit."""


class StrategyError(OedsurError, ValueError):
    """A kernel, criterion, relaxer or other strategy broke its contract."""
