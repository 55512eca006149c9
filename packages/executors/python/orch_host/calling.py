"""Calls a user's class or function with the arguments that it asks for, and sees it through to its end."""

from __future__ import annotations

from types import AsyncGeneratorType, CoroutineType, FunctionType, GeneratorType, MethodType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from inspect import Parameter
    from types import ModuleType
    from typing import Any

METHODS = ("__call__", "call", "run")
#: The flags of code that takes *args or **kwargs.
VARIADIC = 0x04 | 0x08


class Misuse(Exception):
    """A fault that its message explains without a traceback."""


def invoke(module: ModuleType, name: str, context: Any, step: Any) -> Any:
    if not hasattr(module, name):
        raise Misuse(f'{module.__file__} does not define "{name}"')
    target = getattr(module, name)
    if isinstance(target, type):
        instance = target()
        target = next((getattr(instance, method) for method in METHODS if hasattr(instance, method)), None)
    if not callable(target):
        raise Misuse(f"{name} is neither a function nor a class with a __call__, call or run method")
    positional, named = arguments_for(target, {"context": context, "step": step})
    return finish(target(*positional, **named))


def arguments_for(function: Any, offered: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    values = list(offered.values())
    code = getattr(function, "__code__", None)
    if code and not (code.co_flags & VARIADIC or code.co_kwonlyargcount or getattr(function, "__defaults__", None)):
        return values[: code.co_argcount - isinstance(function, MethodType)], {}
    parameters = parameters_of(function)
    positional: list[Any] = []
    for parameter, (name, value) in zip(parameters, offered.items()):
        # A parameter with a default is the function's own, unless its name says otherwise. As in pipely, a lone one
        # is always the context.
        required = parameter.default is parameter.empty and parameter.kind is not parameter.VAR_POSITIONAL
        wanted = required or len(parameters) == 1 or parameter.name in (name, "ctx")
        if parameter.kind >= parameter.KEYWORD_ONLY or not wanted:
            break
        positional.append(value)
    rest = [each.name for each in parameters[len(positional) :] if each.kind is not each.POSITIONAL_ONLY]
    return positional, {name: offered[name] for name in rest if name in offered}


def parameters_of(function: Any) -> list[Parameter]:
    """Looks through a decorator that takes anything and does not say what it wraps."""
    import inspect  # It is slow to import, and only unusual signatures need it.

    seen = []
    while True:
        parameters = list(inspect.signature(function).parameters.values())
        takes_anything = parameters and parameters[0].kind is parameters[0].VAR_POSITIONAL
        seen.append(inspect.unwrap(getattr(function, "__func__", function)))
        inner = [each for each in enclosed_by(seen[-1]) if each not in seen] if takes_anything else []
        if len(inner) != 1:
            return parameters
        function = MethodType(inner[0], function.__self__) if isinstance(function, MethodType) else inner[0]


def enclosed_by(function: Any) -> list[FunctionType]:
    found = []
    for cell in getattr(function, "__closure__", None) or ():
        try:
            found.append(cell.cell_contents)
        except ValueError:  # The variable has no value yet.
            continue
    return [each for each in found if isinstance(each, FunctionType)]


def finish(result: Any) -> Any:
    """A generator or a coroutine has done nothing until it is run."""
    if isinstance(result, AsyncGeneratorType):
        result = collect(result)
    if isinstance(result, CoroutineType):
        import asyncio

        result = asyncio.run(result)
    return list(result) if isinstance(result, GeneratorType) else result


async def collect(generator: AsyncGeneratorType[Any, Any]) -> list[Any]:
    return [item async for item in generator]
