"""Typer reads a subcommand's flags from its signature, so a wrapper that adds some needs one."""

import inspect
from collections.abc import Callable


def keyword(name: str, annotation: object, default: object = None) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)


def parameters_of(function: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def described(
    run: Callable[..., None], like: Callable[..., object], parameters: list[inspect.Parameter]
) -> Callable[..., None]:
    """Gives a wrapper all that Typer reads off a function."""
    run.__name__, run.__doc__ = like.__name__, like.__doc__
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    return run
