"""Keyword arguments that several functions take, written once and still shown by each."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

Function = TypeVar("Function", bound=Callable[..., Any])


def spelling_out(
    defaults: Mapping[str, Any], *, open_ended: bool = False
) -> Callable[[Function], Function]:
    """Make ``help`` and ``inspect.signature`` list what a ``**name: Unpack[...]`` stands for.

    Args:
        defaults: Those of its arguments, in the order to show. The function must apply them.
        open_ended: Whether the signature still ends in ``**name``.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *parameters, rest = signature.parameters.values()
        hints = get_args(rest.annotation)[0].__annotations__
        for name, default in defaults.items():
            hint = hints[name] | None if default is None else hints[name]
            parameters.append(
                inspect.Parameter(name, rest.KEYWORD_ONLY, default=default, annotation=hint)
            )
        if open_ended:
            parameters.append(rest.replace(annotation=Any))
        function.__signature__ = signature.replace(parameters=parameters)
        return function

    return decorate
