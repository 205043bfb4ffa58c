"""Every name on each release's list is still there."""

import inspect
import pkgutil
import re
from typing import get_args

import pytest
from pydantic import BaseModel

import cardrisk
import released
from cardrisk.cli import main
from cardrisk.lgd.cures import Cures

pytestmark = pytest.mark.parametrize("release", released.RELEASES)
#: Of the commands that do not take a config.
ARGUMENTS = {"demo": "", "init": "file", "compare": r"old\W+new", "verify": "close"}


def is_in_python(entry):
    """`cardrisk.run`, or `cardrisk.run(stage)` for one of its arguments."""
    name, _, argument = entry.removesuffix(")").partition("(")
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return False
    return not argument or argument in inspect.signature(found).parameters


def config_keys(annotation):
    """Dotted keys, without the names that users choose for the entries of a mapping."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from (f"{name}.{key}" for key in config_keys(field.annotation))
    for argument in get_args(annotation):
        yield from config_keys(argument)


def test_python_names_and_arguments(release):
    assert [entry for entry in released.names("python", release) if not is_in_python(entry)] == []
    assert not any(map(is_in_python, ["cardrisk.gone", "cardrisk.run(gone)", "cardrisk.months.gone"]))


def test_config_keys(release):
    assert set(released.names("config", release)) - set(config_keys(cardrisk.Config)) == set()


def test_commands_and_flags(release, capsys):
    found = set()
    for command in (name for name in released.names("command", release) if " " not in name):
        main([command, "--help"])
        shown = re.sub(r"\x1b\[[\d;]*m", "", capsys.readouterr().out)
        found |= {command, *(f"{command} {flag}" for flag in re.findall(r"(?m)^\W*?(--[\w-]+)", shown))}
        argument = ARGUMENTS.get(command, "conf")
        assert re.search(rf"(?i)usage: cardrisk {command} \[options\]\W*{argument}\W*\n", shown), command
    assert set(released.names("command", release)) - found == set()


def test_result_columns(release, present_demo):
    always = {name.partition(".")[0] for name in released.names("result", release)}
    assert released.missing_columns(present_demo, release, always) == []


def test_the_columns_of_cures(release):
    term = {"unemployment": -0.1}
    cures = Cures(series="unemployment", share=0.2, slopes=term, std_errors=term, means=term, saving=0.9)
    wanted = {name for name in released.names("result", release) if name.startswith("lgd_cures.")}
    assert {f"lgd_cures.{column}" for column in cures.tidy()} >= wanted
    assert wanted or release == released.FIRST
