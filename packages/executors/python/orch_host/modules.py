"""Finds and names the project's own modules. A file is one module, by whatever name it is reached."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import CodeType, ModuleType

HERE = os.path.dirname(os.path.dirname(os.path.abspath(__file__))) + "/"
STANDARD_LIBRARY = os.path.dirname(os.__file__) + "/"

#: Begins the name of a package that stands for a folder, for files that no ordinary name leads to.
BY_PATH = "@"

#: The folders that module names start from.
roots: list[str] = []
#: The name under which each of the project's files was loaded, by its real path.
names: dict[str, str] = {}


def is_local(path: str) -> bool:
    """Whether a file or folder is the project's, rather than Python's, a package's or orch's."""
    path += "/"
    installed = "/site-packages/" in path or "/dist-packages/" in path
    return not installed and not path.startswith((STANDARD_LIBRARY, HERE, "<"))


def is_package(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, "__init__.py"))


def loaded_from(file: str) -> ModuleType | None:
    return sys.modules.get(names.get(os.path.realpath(file), ""))


class LocalLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        twin = loaded_from(self.path)
        if sys.modules.get(self.name) is not module:
            super().exec_module(module)  # A private copy, which somebody is loading by hand.
        elif twin is None or twin is module:
            names[os.path.realpath(self.path)] = self.name
            super().exec_module(module)
        else:
            sys.modules[self.name] = twin

    def get_code(self, fullname: str) -> CodeType | None:
        # Python would trust a .pyc after an edit of the same size within the same second.
        compiled = importlib.util.cache_from_source(self.path)
        if os.path.exists(compiled) and os.stat(compiled).st_mtime_ns > os.stat(self.path).st_ctime_ns:
            return super().get_code(fullname)
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class LocalFinder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = find_by_path(name) if name.startswith(BY_PATH) else None
        spec = spec or PathFinder.find_spec(name, path, target)
        if name == "orch" and not is_projects_own(spec):
            return PathFinder.find_spec(name, [HERE])
        if spec and spec.origin and type(spec.loader) is SourceFileLoader and is_local(spec.origin):
            if path is None and spec.submodule_search_locations is None:
                spec = find_package(name) or spec
            spec.loader = LocalLoader(name, str(spec.origin))
        return spec


def is_projects_own(spec: ModuleSpec | None) -> bool:
    """Whether the project has a module called orch, other than a pipeline that imports the library of that name."""
    if not (spec and spec.origin and spec.origin.endswith(".py") and is_local(spec.origin)):
        return False
    if spec.submodule_search_locations is not None:
        return True
    with open(spec.origin, "rb") as file:
        return not any(line.split()[:2] in ([b"from", b"orch"], [b"import", b"orch"]) for line in file)


def find_package(name: str) -> ModuleSpec | None:
    """A package of the project goes before a single file, so that src/utils.py does not hide utils/."""
    folders = [folder for folder in sys.path if is_local(folder) and is_package(os.path.join(folder, name))]
    return PathFinder.find_spec(name, folders)


def escape(text: str) -> str:
    return text.replace("%", "%25").replace(".", "%2E")


def unescape(text: str) -> str:
    return text.replace("%2E", ".").replace("%25", "%")


def find_by_path(name: str) -> ModuleSpec | None:
    folder, *inner = map(unescape, name[len(BY_PATH) :].split("."))
    if inner:
        file = os.path.join(folder, *inner) + ".py"
        return importlib.util.spec_from_file_location(name, file) if os.path.isfile(file) else None
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [folder]
    return spec


def leads_to(parts: list[str], root: str, file: str) -> bool:
    """Whether importing the name that is spelt by a file's path under `root` would give that file."""
    stem = os.path.join(root, *parts)
    if any("." in part for part in parts) or (is_package(stem) and file == stem + ".py"):
        return False
    try:
        spec = importlib.util.find_spec(parts[0])
    except ValueError:  # It is loaded already, and was not loaded from a file.
        return False
    if spec is None:
        return False
    return spec.origin == file or os.path.join(root, parts[0]) in (spec.submodule_search_locations or ())


def name_for(file: str) -> str:
    """The name by which to import a file."""
    if loaded_from(file):
        return names[os.path.realpath(file)]
    importlib.invalidate_caches()  # An earlier step may have generated it, or what it imports.
    stem = os.path.splitext(file)[0]
    spelt = os.path.dirname(file) if file.endswith("/__init__.py") else stem
    for root in roots:
        parts = os.path.relpath(spelt, root).split("/")
        if leads_to(parts, root, file):
            return ".".join(parts)
    folder, base = os.path.split(stem)
    return f"{BY_PATH}{escape(folder)}.{escape(base)}"


def above_package(folder: str) -> str:
    while is_package(folder) and folder != "/":
        folder = os.path.dirname(folder)
    return folder


def reach(folder: str) -> None:
    """Lets a module from another step's folder be imported, with what it imports."""
    top = above_package(folder)
    sys.path.extend(each for each in dict.fromkeys((top, folder)) if each not in sys.path)
    if top not in roots:
        roots.append(top)


def set_path(folder: str, pipeline_folder: str) -> None:
    """The project comes after the standard library, so that a step may be called select.py, and before packages."""
    found = [pipeline_folder, os.getcwd(), above_package(folder)]
    # The names in a package start just above it.
    roots[:] = dict.fromkeys([found[-1], *found] if is_package(folder) else found)
    rest = [entry for entry in sys.path if entry + "/" != HERE]
    standard = [index for index, entry in enumerate(rest) if entry.endswith("/lib-dynload")]
    split = standard[-1] + 1 if standard else len(rest)
    sys.path[:] = dict.fromkeys([*rest[:split], folder, *found, *rest[split:]])


def install() -> None:
    # A __pycache__ beside the steps would show up in their inputs.
    sys.dont_write_bytecode = True
    sys.meta_path.insert(sys.meta_path.index(PathFinder), LocalFinder())
