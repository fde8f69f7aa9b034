"""A named refusal. Whatever raises one has changed nothing."""

from typing import Literal

Code = Literal[
    "invalid",
    "unknown_subscriber",
    "unknown_account",
    "unknown_plan",
    "unknown_option",
    "unknown_pack",
    "unknown_limit",
    "conflict",
    "not_allowed",
    "too_late",
    "unreadable_record",
]


class Refusal(Exception):
    def __init__(self, error: Code, message: str) -> None:
        super().__init__(message)
        self.error = error
        self.message = message

    def bare(self) -> "Refusal":
        """A copy with no traceback or cause: the one to keep, and the way to raise a kept one.

        A raised exception holds its frames, and they the whole message. Once a frame holds the
        exception too, only the garbage collector frees them, and it runs seldom.
        """
        return Refusal(self.error, self.message)


def unknown_subscriber(name: str) -> Refusal:
    return Refusal("unknown_subscriber", f"{name} is in no account")


def unknown_account(account_id: str) -> Refusal:
    return Refusal("unknown_account", f"no account is called {account_id!r}")


def still_a_member(number: str) -> Refusal:
    return Refusal("conflict", f"{number} is in an account; remove it or close the account first")
