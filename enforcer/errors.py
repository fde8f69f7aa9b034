"""Errors that are written for people: the command line prints them without a traceback."""


class EnforcerError(Exception):
    """Something that the user can put right, described in the message."""


class OutcomeUnknown(EnforcerError):
    """A command was sent and may have held, so it must not simply be sent again."""


class MistakesError(EnforcerError):
    """Every mistake found in a set of files, each as `file: key: cause`."""

    def __init__(self, mistakes: list[str]) -> None:
        super().__init__("\n".join(mistakes))
        self.mistakes = mistakes
