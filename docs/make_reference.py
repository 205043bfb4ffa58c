"""Write the pages that come from settings, docstrings and columns: python docs/make_reference.py"""

import inspect
import json
import re
from collections.abc import Collection, Iterator
from fractions import Fraction
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

import cardrisk
from cardrisk import Config, months, synthetic
from cardrisk.equilibrium.calibration.settings import EquilibriumConfig
from cardrisk.equilibrium.columns import GROUPS
from cardrisk.equilibrium.result import Equilibrium
from cardrisk.equilibrium.sweeps.settings import SweepConfig
from cardrisk.equilibrium.sweeps.single import answer
from cardrisk.settings import Period
from cardrisk.settings_file import groups_in

INTRO = """# Configuration (generated)

A config is a YAML file, checked before Spark starts. An unknown key is an error. Relative paths start at the
config's folder. `--set key=value` overrides a setting and can repeat; its value is YAML, and its paths also
start at the config's folder. This is enough to run:

```yaml
output: out
tradelines:
  path: tradelines.csv
  columns: {account_id: ACCT, as_of: RPT_DT}   # only where the names differ
panel: {step_months: 6}
```

A config may have 1,000,000 bytes and nest 30 levels deep. With every alias written out, it may hold 100,000 values
and 1,000,000 characters.

`conf/bureau.yaml` is a fuller template. A period is `{start: 2007-01, end: 2009-12}`, with both ends included
and either one optional. The last two sections are the separate configs of [`equilibrium`](#equilibrium) and
[`sweep`](#sweep). `python docs/make_reference.py` writes this page from the code.
"""
API = """# Python API (generated)

`python docs/make_reference.py` writes this page from the docstrings. These names, imported from `cardrisk`, are the
public API. The packages below it can change. [In a notebook](notebook.md) shows them at work.
"""
#: The public members of each class. Its other methods serve the pipeline, and can change.
MEMBERS = {
    "Panel": ["snapshots", "transitions", "quarantine", "results"],
    "Model": ["kind", "formula", "summary", "tidy", "plot", "backtest", "predict", "save", "log"],
    "Config": ["load"],
    "Results": ["open", "names", "report", "skipped", "table"],
    "Equilibrium": ["summary", "households", "cash_flow", "price_deviations"],
}
#: Every public name outside a class.
PUBLIC = {
    **{name: getattr(cardrisk, name) for name in cardrisk.__all__},
    **{f"synthetic.{name}": getattr(synthetic, name) for name in synthetic.__all__},
    "months.index": months.index,
}
EQUILIBRIUM = """\
The config of `cardrisk equilibrium`, and the keywords of `solve_equilibrium`. The defaults are the benchmark
of [the paper](equilibrium.md), and a period is a year. A number can be a fraction, such as `1/12`.
"""
SWEEP = """\
The config of [`cardrisk sweep`](equilibrium.md#sweeps). It also takes [`dask`](#dask) and [`mlflow`](#mlflow). The
parameters under `base` and in the points are those of [`equilibrium`](#equilibrium), without `calibration`
and `income`.
"""
COLUMNS = """# The equilibrium's columns (generated)

This page describes every column that `cardrisk equilibrium --output` and `cardrisk sweep` write under `results/`.
`cardrisk equilibrium --json` has the columns of `equilibrium.csv` as its keys,
and adds the `parameters` and any `calibration`.
`python docs/make_reference.py` writes this page from the code.

[The equilibrium model](equilibrium.md) explains the terms,
and [Units](equilibrium.md#units) shows how model units become dollars.
A fraction of 0.05 is 5%. Where a table has a benchmark, that is the value with the default parameters.
"""


def fields(kind: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every key of a config, groups included."""
    for name, field in kind.model_fields.items():
        yield prefix + name, field
        if group := next((g for g in groups_in(field.annotation) if g is not Period), None):
            marker = {dict: ".NAME", list: "[]"}.get(get_origin(field.annotation), "")
            yield from fields(group, f"{prefix}{name}{marker}.")


def default(field: FieldInfo) -> str:
    value = "required" if field.is_required() else to_jsonable_python(field.default)
    if value in (None, []) or isinstance(value, dict):
        return ""
    if isinstance(value, float) and round(value, 9) != value:
        return str(Fraction(value).limit_denominator())
    return json.dumps(value).strip('"')


def options(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is Literal:
            yield f"`{argument}`"
        elif get_origin(annotation) in (Union, UnionType):
            yield from options(argument)


def row(key: str, field: FieldInfo) -> str:
    schema: dict[str, Any] = {}
    if callable(field.json_schema_extra):
        field.json_schema_extra(schema)
    choices = ", ".join([*options(field.annotation), *(f"`{name}`" for name in schema.get("enum", ()))])
    meaning = f"{field.description} One of {choices}." if choices else str(field.description)
    return f"| `{key}` | {default(field)} | {meaning.replace('|', '&#124;')} |\n"


def rows(kind: type[BaseModel], without: Collection[str] = ()) -> dict[str, str]:
    described = ((key, field) for key, field in fields(kind) if field.description)
    return {key: row(key, field) for key, field in described if key.rpartition(".")[0] not in without}


def section(title: str, lines: Collection[str], intro: str = "") -> str:
    return (
        f"\n## {title}\n\n"
        + (intro and f"{intro}\n")
        + "| Key | Default | Meaning |\n|---|---|---|\n"
        + "".join(lines)
    )


def configuration() -> str:
    found = rows(Config)
    groups = {key.split(".")[0] for key in found if "." in key}
    sections: dict[str, list[str]] = {}
    for key, line in found.items():
        sections.setdefault(key.split(".")[0] if key.split(".")[0] in groups else "general", []).append(line)
    return (
        INTRO
        + "".join(section(title, lines) for title, lines in sections.items())
        + section("equilibrium", rows(EquilibriumConfig).values(), EQUILIBRIUM)
        + section("sweep", rows(SweepConfig, without=("base", "dask", "mlflow")).values(), SWEEP)
    )


def call(name: str, member: Any) -> str:
    if not callable(member) or (inspect.isclass(member) and name != "Panel"):
        return name
    given = inspect.signature(member).parameters.values()
    return name + str(inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"]))


def markdown(docstring: str) -> str:
    """Prose stays as it is, `Args:` becomes a list, and an example a block of code."""
    parts = []
    for part in docstring.split("\n\n"):
        if part.startswith("Args:\n"):
            part = re.sub(
                r"(?m)^    ([*\w]+):", r"- `\1`:", part.removeprefix("Args:\n").replace("\n        ", " ")
            )
        elif part.startswith(">>>"):
            part = "```pycon\n" + re.sub(r" *# doctest:.*", "", part) + "\n```"
        parts.append(part)
    return "\n\n".join(parts) + "\n"


def api() -> str:
    parts = [API, markdown(str(cardrisk.__doc__).partition("\n\n")[2].strip())]
    for name, member in (PUBLIC | {"Equilibrium": Equilibrium}).items():
        parts.append(f"## {name}\n\n`{call(name, member)}`\n\n{markdown(inspect.getdoc(member))}")
        # Those with an example get a heading, and the others a line in a list.
        listed, headed = "", []
        for each in MEMBERS.get(name, ()):
            called, text = call(each, own := getattr(member, each)), inspect.getdoc(own) or ""
            if ">>>" in text:
                headed.append(f"### {name}.{each}\n\n`{called}`\n\n{markdown(text)}")
            else:
                listed += f"- `{called}`: {' '.join(text.split())}\n"
        parts += filter(None, [listed, *headed])
    return "\n".join(parts)


def equilibrium_columns() -> str:
    benchmark, parts = answer({}).summary(), [COLUMNS]
    for group in GROUPS:
        header = ["Column", "Unit", "Meaning"]
        lines = [[f"`{name}`", column.unit.filed, column.meaning] for name, column in group.columns.items()]
        if "equilibrium" in group.files and "case" not in group.columns:
            header.append("Benchmark")
            lines = [
                [*line, rounded(benchmark[name])] for line, name in zip(lines, group.columns, strict=True)
            ]
        table = "".join(f"| {' | '.join(line)} |\n" for line in [header, ["---"] * len(header), *lines])
        parts.append(f"## {group.title}\n\n{group.intro}\n\n{table}")
    return "\n".join(parts)


def rounded(value: Any) -> str:
    """To three figures, and residuals to zero, so that every machine writes the same page."""
    if not isinstance(value, float):
        return f"`{value}`"
    return "0" if abs(value) <= 1e-5 else f"{float(f'{value:.3g}'):,g}"


PAGES = {
    Path(__file__).with_name(f"{write.__name__.replace('_', '-')}.md"): write
    for write in (configuration, api, equilibrium_columns)
}

if __name__ == "__main__":
    for page, write in PAGES.items():
        page.write_text(write(), encoding="utf-8")
