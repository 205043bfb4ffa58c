"""Read settings from YAML and `key=value` overrides, and explain what is wrong with them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cardrisk.errors import ConfigError, did_you_mean

S = TypeVar("S", bound=BaseModel)

#: A config's limits: the size of its file, and with its aliases written out, its text, its values and their nesting.
MOST_BYTES, MOST_VALUES, MOST_LEVELS = 1_000_000, 100_000, 30


def _require_small(root: Any, name: str) -> None:
    """Of YAML's nodes or of plain values. An alias counts each time that it is used, so a loop is too deep."""
    waiting, values, characters = [(root, 0)], 0, 0
    while waiting:
        value, level = waiting.pop()
        if isinstance(value, yaml.MappingNode):
            value = [part for pair in value.value for part in pair]
        elif isinstance(value, yaml.Node):
            value = value.value
        elif isinstance(value, Mapping):
            value = [*value, *value.values()]
        inner = value if isinstance(value, list | tuple) else ()
        values, characters = values + len(inner), characters + (len(value) if isinstance(value, str) else 0)
        _check_limits(name, level, values, characters)
        waiting += ((part, level + 1) for part in inner)


def _check_limits(name: str, level: int, values: int, characters: int = 0) -> None:
    if level > MOST_LEVELS:
        raise ConfigError(
            f"Settings nest more than {MOST_LEVELS} levels deep in {name}. Check brackets and aliases."
        )
    if values > MOST_VALUES or characters > MOST_BYTES:
        raise ConfigError(
            f"There are more than {MOST_VALUES:,} values or {MOST_BYTES:,} characters in {name}, counting each use of "
            "an alias. Name a folder or a pattern in place of a long list of files."
        )


class _Loader(yaml.SafeLoader):
    """YAML without its traps: a repeated key is an error, and `NO`, `on` and `010` stay as written."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        first: [(tag, form) for tag, form in resolvers if not tag.endswith((":bool", ":int"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def __init__(self, text: str | bytes, name: str) -> None:
        super().__init__(text)
        self.title, self.level, self.values = name, -1, -1

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        """It calls itself for each level, so it must stop before Python does."""
        self.level, self.values = self.level + 1, self.values + 1
        _check_limits(self.title, self.level, self.values)
        node = super().compose_node(parent, index)
        self.level -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        _require_small(node, self.title)
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"'{key.value}' is set twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile(r"^(true|false)$", re.I), list("tTfF"))
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:int", re.compile(r"^-?(0|[1-9][0-9_]*)$"), list("-0123456789")
)


def load_settings(kind: type[S], source: str | Path | Mapping[str, Any], overrides: Iterable[str] = ()) -> S:
    """Relative paths start at the file's folder, or at the working folder if there is no file."""
    if isinstance(source, Mapping):
        _require_small(source, "the settings")
        values, folder, name = deepcopy(dict(source)), Path.cwd(), "the settings"
    else:
        values, folder, name = _read(Path(source)), Path(source).resolve().parent, str(source)
    for override in overrides:
        _apply(values, override)
    _require_small(values, name)
    try:
        return kind.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        problems = "\n".join(f"  {_explain(kind, problem)}" for problem in error.errors())
        raise ConfigError(f"In {name}:\n{problems}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read the config {path}: {error.strerror}.") from None
    if len(content) > MOST_BYTES:
        raise ConfigError(
            f"{path} is over {MOST_BYTES:,} bytes, the limit for a config. Check that it is one."
        )
    values = _parse(content, str(path))
    if not isinstance(values, dict):
        raise ConfigError(f"{path} must hold YAML settings, one `key: value` to a line.")
    return values


def _parse(text: str | bytes, name: str) -> Any:
    try:
        return _Loader(text, name).get_single_data()
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ConfigError(f"{name}{line} is not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ConfigError(f"{name} is not valid YAML in UTF-8: {str(error).splitlines()[0]}.") from None


def _apply(values: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set {override}: write it as key=value, such as panel.step_months=6.")
    # Spark's own property names have dots in them.
    *parents, last = key.strip().split(".", 2 if key.startswith("spark.conf.") else -1)
    for parent in parents:
        if not isinstance(values.get(parent), dict):
            # A bare path is shorthand for a group with only `path` in it.
            values[parent] = {"path": values[parent]} if isinstance(values.get(parent), str | list) else {}
        values = values[parent]
    plain = text.startswith(("%", "*", "@")) or text in (",", "|", "\t")
    values[last] = text if plain else _parse(text, f"--set {override[:80]}")


def _explain(kind: type[BaseModel], problem: ErrorDetails) -> str:
    location = [str(part) for part in problem["loc"] if re.fullmatch(r"[^\[\]]+", str(part))]
    key = ".".join(location)
    if problem["type"] == "extra_forbidden":
        known = _keys_at(kind, location[:-1])
        return f"{key} is not a setting.{did_you_mean(location[-1], known) or ' Known: ' + ', '.join(known)}"
    if problem["type"] == "missing":
        return f"{key} is required."
    return f"{key}: {problem['msg'].removeprefix('Value error, ').rstrip('.')}.".removeprefix(": ")


def _keys_at(kind: type[BaseModel], location: list[str]) -> list[str]:
    for part in location:
        if part in kind.model_fields:
            kind = next(groups_in(kind.model_fields[part].annotation), kind)
    return list(kind.model_fields)


def groups_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from groups_in(argument)
