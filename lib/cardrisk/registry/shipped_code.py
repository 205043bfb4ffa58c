"""The modules that scoring needs, as a package that travels with a model to where cardrisk is not installed.

MLflow puts a model's code first on `sys.path`, where a package called cardrisk would hide the installed one. So
the copy is named after its contents, which also lets one process hold models of several releases.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from hashlib import sha256
from importlib import resources
from importlib.metadata import version
from importlib.resources.abc import Traversable
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from cardrisk.kinds import KINDS

PACKAGE, LOADER = "cardrisk", "registry.flavor"
#: All that the loader imports from outside the standard library. MLflow lists itself.
LIBRARIES = ("formulaic", "numpy", "pandas", "pydantic", "scipy")
#: The modules are in one zip, since a server takes each file in a request of its own.
ARCHIVE = "modules.zip"
INIT = f'''"""The part of cardrisk that scores this model."""

import os

__path__.append(os.path.join(__path__[0], "{ARCHIVE}"))
'''


def requirements() -> list[str]:
    """Pinned, but for a local suffix such as `+cpu`, which no index has."""
    return [f"{name}=={version(name).partition('+')[0]}" for name in LIBRARIES]


def loader() -> str:
    return f"{_name()}.{LOADER}"


def write(parent: Path) -> Path:
    """Write the package, and return its folder."""
    (folder := parent / _name()).mkdir()
    (folder / "__init__.py").write_text(INIT, encoding="utf-8")
    with ZipFile(folder / ARCHIVE, "w") as archive:
        for path, source in sources().items():
            renamed = re.sub(rf"^( *from ){PACKAGE}\b(?=\S* import )", rf"\g<1>{_name()}", source, flags=re.M)
            archive.writestr(ZipInfo(path), renamed, ZIP_DEFLATED)
    return folder


@cache
def sources() -> dict[str, str]:
    """The loader, each kind of model and all of cardrisk that they import, by path within the package."""
    found: dict[str, str] = {}
    waiting = [LOADER, *(kind.model.rpartition(".")[0] for kind in KINDS.values())]
    while waiting:
        module = waiting.pop()
        if (path := _path(module)) and path not in found:
            found[path] = _file(path).read_text(encoding="utf-8")
            waiting += [module.rpartition(".")[0], *_imports(found[path])]
    return dict(sorted(found.items()))


@cache
def _name() -> str:
    return f"{PACKAGE}_scoring_{sha256(repr(sources()).encode()).hexdigest()[:12]}"


def _imports(source: str) -> Iterator[str]:
    """The names, within the package, of whatever may be a module."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (parts := (node.module or "").split("."))[0] == PACKAGE:
            yield ".".join(parts[1:])
            yield from (".".join([*parts[1:], alias.name]) for alias in node.names)


def _path(module: str) -> str | None:
    """None for the package itself, whose public API is left behind, and for a name that is no module."""
    stem = module.replace(".", "/")
    paths = (f"{stem}.py", f"{stem}/__init__.py") if module else ()
    # On some file systems the class `Macro` would pass for macro.py.
    return next((path for path in paths if path.islower() and _file(path).is_file()), None)


def _file(path: str) -> Traversable:
    """It may be in a zip that came with --py-files."""
    return resources.files(PACKAGE).joinpath(path)
