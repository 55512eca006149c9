"""What the coordinator may ask of Python."""

from __future__ import annotations

import importlib
import os
import signal
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, Callable

from pypyr.config import config
from pypyr.context import Context
from pypyr.errors import PyModuleNotFoundError
from pypyr.pipedef import PipelineDefinition, PipelineInfo

from . import built_ins, logs
from .expressions import compile_expression, compile_statements
from .heap import Heap
from .link import Narrow, link

PY_STEP = "pypyr.steps.py"
# An expression that uses one of these can reach any value.
REACHES_ALL = frozenset(("locals", "globals", "vars", "eval", "exec", "__import__"))
# The collections of these packages hold their items already. Any other may work them out as the loop goes.
READ_AHEAD = frozenset(("builtins", "array", "collections", "numpy", "pandas"))


def configure(settings: dict[str, Any], level: int, layout: str, log_path: str | None, words: list[str]) -> None:
    sys.argv = ["pypyr", *words]
    vars(config).update(settings, cwd=Path(settings["cwd"]))
    logs.configure(settings, level, layout, log_path)


def evaluate(context: Context, source: str) -> Any:
    result = context.get_eval_string(source)
    names = compile_expression(source)[1]
    if names & REACHES_ALL or ":=" in source:
        return result
    scopes = (context, context.imports)
    return Narrow(result, [scope[name] for scope in scopes for name in names if name in scope])


def run_py(context: Context) -> None:
    key = "pycode" if "pycode" in context else "py"
    context.assert_key_has_value(key, PY_STEP)
    code = compile_statements(context[key]) if isinstance(context[key], str) else context[key]
    if key == "pycode":
        exec(code, {"context": context})
        return
    namespace = dict(context)

    def save(*names: str, **values: Any) -> None:
        missing = [name for name in names if name not in namespace]
        if missing:
            raise KeyError(f"cannot save '{missing[0]}', because the py step has no variable of that name")
        context.update({name: namespace[name] for name in names}, **values)

    namespace["save"] = save
    exec(code, namespace)


# As in pypyr, each is looked up once, whatever its module binds to the name later.
step_functions: dict[str, Callable[[Context], Any]] = {PY_STEP: run_py}


def add_imports(context: Context, source: str) -> None:
    import ast

    tree = ast.parse(source)
    tree.body = [node for node in tree.body if isinstance(node, (ast.Import, ast.ImportFrom))]
    exec(compile(tree, "<string>", "exec"), {}, context.imports)


def import_module(name: str) -> ModuleType:
    if name not in sys.modules:
        # An earlier step may have written or installed it.
        importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise PyModuleNotFoundError(f"error importing module {error.name} in {name}") from error
        file = name.replace(".", "/")
        places = f"beside the pipeline, in the current folder or --dir, or installed for {sys.executable}"
        raise PyModuleNotFoundError(f"there is no {file}.py {places}") from None


def find_step(name: str) -> Narrow | None:
    if name in step_functions:
        return Narrow(None)
    step_functions[name] = import_module(name).run_step
    return None


def run_step(name: str, context: Context) -> None:
    step_functions[name](context)


def run_passes(name: str, context: Context, items: Iterator[Any], counters: dict[str, Any]) -> None:
    """What is left of a foreach."""
    for item in items:
        context["i"] = counters["i"] = item
        run_step(name, context)


def parameters_of(function: Callable[..., Any]) -> list[str]:
    import inspect

    return list(inspect.signature(function).parameters)


def parse(name: str, args: list[str] | str) -> Any:
    """A parser of pypyr 0 is known by its parameter's name, and takes one string."""
    parser = import_module(name).get_parsed_context
    words = [args] if isinstance(args, str) else args
    if parameters_of(parser) == ["context_arg"]:
        return parser(" ".join(words) or None)
    return parser(words)


def load(loader: str, name: str, parent: Any) -> tuple[Any, str | None, Any]:
    """The pipeline, and the loader and parent that its children inherit."""
    function = import_module(loader).get_pipeline_definition
    if "working_dir" in parameters_of(function):
        loaded = function(pipeline_name=name, working_dir=parent or config.cwd)
    else:
        loaded = function(pipeline_name=name, parent=parent)
    if not isinstance(loaded, PipelineDefinition):
        loaded = PipelineDefinition(loaded, PipelineInfo(name, loader, parent))
    info = loaded.info
    next_loader = info.loader if info.is_loader_cascading else None
    return loaded.pipeline, next_loader, info.parent if info.is_parent_cascading else None


def make_backoff(name: str, sleep: Any, max_sleep: Any, jrc: Any, kwargs: Any) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)(sleep=sleep, max_sleep=max_sleep, jrc=jrc, kwargs=kwargs)


def batches(iterable: Any) -> Iterator[tuple[Any, ...]]:
    is_ready = hasattr(iterable, "__len__") and type(iterable).__module__.partition(".")[0] in READ_AHEAD
    iterator, size = iter(iterable), 1000 if is_ready else 1
    return iter(lambda: tuple(islice(iterator, size)), ())


def pformat(value: Any) -> str:
    import pprint

    return pprint.pformat(value)


def get_item(holder: Any, key: Any) -> Narrow:
    is_stored = getattr(type(holder), "__getitem__", None) is dict.__getitem__ and dict.__contains__(holder, key)
    return Narrow(holder[key], () if is_stored else [holder])


def get_attribute(holder: Any, name: str) -> Narrow:
    kind: Any = type(holder)
    is_usual = kind.__getattribute__ is object.__getattribute__ and kind.__dictoffset__ and not hasattr(kind, name)
    is_stored = is_usual and name in vars(holder)
    return Narrow(getattr(holder, name), () if is_stored else [holder])


def log(name: str, *record: Any) -> Narrow:
    logs.emit(name, *record)
    return Narrow(None, logs.custom_parts(name))


def reading(function: Callable[..., Any]) -> Callable[..., Narrow]:
    """For a function that changes nothing itself. The methods of its arguments may."""
    return lambda *args: Narrow(function(*args), args)


SERVICES: dict[str, Callable[..., Any]] = {
    **{each.__name__: each for each in (configure, evaluate, add_imports, find_step, run_step, run_passes)},
    **{each.__name__: each for each in (parse, load, make_backoff, tuple, batches, get_item, get_attribute, log)},
    **{each.__name__: reading(each) for each in (str, repr, format, iter, pformat)},
    "advance": lambda iterator: next(iterator, ()),
    "refresh": Narrow,
    "equals": reading(lambda a, b: bool(a == b)),
    "invoke": lambda function, *args: function(*args),
    "executable": lambda: sys.executable,
    "forget_imports": Context.pystring_globals_clear,
}


def interrupt(*_: Any) -> None:
    """Ctrl-C and orch's own SIGTERM may both arrive. The second must not cut the clean-up short."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def serve() -> None:
    sys.meta_path.append(built_ins.Finder())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    link.open(Heap(), SERVICES)
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    try:
        link.serve()
    except (KeyboardInterrupt, ConnectionError):
        sys.exit(130)
