"""Outsiders' text, on its way to a log or a terminal."""


def printable(text: str) -> str:
    """So that it can neither forge a line nor steer the terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
