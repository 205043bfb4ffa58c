"""The steps' messages name settings as a config has them. A notebook has no config, so there they name arguments."""

import re
from collections.abc import Collection

import yaml

from cardrisk.config import Config
from cardrisk.settings_file import groups_in

#: For each section of a config: the function that takes its settings, and the argument that holds them. Where
#: there is no such argument, each setting is a keyword of its own.
HOMES: dict[str, tuple[str, str | None]] = {
    **dict.fromkeys(("panel", "tradelines", "book"), ("Panel", None)),
    **dict.fromkeys(("tradelines.path", "tradelines.table"), ("Panel", "tradelines")),
    **{name: ("Panel", name) for name in ("macro", "recoveries", "large_accounts")},
    **{
        f"models.{kind}": (f"fit_{kind}", None)
        for kind in ("transition", "hazard", "balance_ratio", "exposure", "lgd")
    },
    "models.recovery": ("fit_lgd", "recovery"),
    "stress": ("project", None),
    **{
        name: ("project", name)
        for name in ("plan", "allowance", "ifrs9", "capital", "challengers", "sensitivities")
    },
}
_SECTIONS = {
    name: {key for group in groups_in(field.annotation) for key in group.model_fields}
    for name, field in Config.model_fields.items()
}
#: A dotted name that is no part of a path or of quoted text, and the value after it if that ends the clause.
_SETTING = re.compile(
    rf"(?<![\w./\\'-])(?P<key>(?:{'|'.join(_SECTIONS)})(?:\.\w+)+)"
    r"(?:: (?P<value>[a-z_]+|\d+(?:\.\d+)?|\{[^{}]*\}|\[[^\[\]]*\])(?=[.,;](?:\s|$)))?"
)


def with_arguments(message: str, series: Collection[str] = (), caller: str | None = None) -> str:
    """`models.lgd.value` becomes `fit_lgd(value=...)`. A setting that only a whole run takes is shown on `run`.

    `series` has the names under `macro`. `caller` is a function that takes an argument in place of `project`.
    """
    known = _SECTIONS | {"macro": {*series, "unemployment"}}

    def reworded(found: re.Match[str]) -> str:
        section, name, *_ = found["key"].split(".")
        # Anything else is a file's name, such as allowance.csv.
        if name in known[section] or message.startswith(" is not a setting", found.end()):
            return _call(found["key"], found["value"], caller)
        return found[0]

    return _SETTING.sub(reworded, message)


def _call(key: str, value: str | None, caller: str | None) -> str:
    if (
        home := max((name for name in HOMES if f"{key}.".startswith(f"{name}.")), key=len, default=None)
    ) is None:
        return f"run(overrides=['{key}={value or '...'}'])"
    function, argument = HOMES[home]
    if caller and function == "project" and argument:
        function = caller
    path = [name for name in (argument, *key.removeprefix(home).split(".")) if name]
    if not path:
        return f"{function}(...)" + f": {value}" * bool(value)
    given = "..." if value is None else _in_python(value)
    for name in reversed(path[1:]):
        given = f"{{{name!r}: {given}}}"
    return f"{function}({path[0]}={given})"


def _in_python(value: str) -> str:
    try:
        return repr(yaml.safe_load(value))
    except (yaml.YAMLError, ValueError):
        return value
