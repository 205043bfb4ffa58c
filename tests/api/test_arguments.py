"""In a notebook, a message names an argument that the caller can give, and never a key of a config."""

import inspect
import re

import pytest

import cardrisk
from cardrisk import synthetic
from cardrisk.api.arguments import with_arguments
from cardrisk.api.panel import SECTIONS
from cardrisk.config import Config, ModelSettings, StressSettings
from cardrisk.settings_file import groups_in


def keys(group=Config, prefix=""):
    for name, field in group.model_fields.items():
        own = prefix + name + ".unemployment" * (prefix + name == "macro")
        yield own
        for inner in groups_in(field.annotation):
            yield from keys(inner, f"{own}.")


DOTTED = sorted({key for key in keys() if "." in key})


def keys_in(text):
    return [key for key in DOTTED if re.search(rf"(?<![\w.']){re.escape(key)}\b", text)]


def test_every_setting_becomes_an_argument_that_its_function_takes():
    keywords = {
        "Panel": {key for group in SECTIONS.values() for key in group.model_fields} - {"path", "table"}
        | {"large_accounts"},
        "project": set(StressSettings.model_fields),
        **{
            f"fit_{kind}": set(field.annotation.model_fields)
            for kind, field in ModelSettings.model_fields.items()
        },
    }
    for key in DOTTED:
        said = with_arguments(f"Set {key}.")
        function, argument = re.match(r"Set (\w+)\((\w*)", said).groups()
        takes = {*inspect.signature(getattr(cardrisk, function)).parameters, *keywords.get(function, ()), ""}
        assert argument in takes and with_arguments(said) == said, said
        assert (function == "run") == (key in said), said


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pool them with models.transition.states: 3.", "Pool them with fit_transition(states=3)."),
        ("Set tradelines.real: {payment: [0]}.", "Set Panel(real={'payment': [0]})."),
        ("Try allowance.paydown: fixed, or not.", "Try project(allowance={'paydown': 'fixed'}), or not."),
        ("stress.anchor: input is wrong.", "project(anchor=...): input is wrong."),
        ("macro.gdp.log is off", "Panel(macro={'gdp': {'log': ...}}) is off"),
        ("Lower validation.holdout_months.", "Lower run(overrides=['validation.holdout_months=...'])."),
        (
            "See allowance.csv, macro.csv and in/book.as_of.",
            "See allowance.csv, macro.csv and in/book.as_of.",
        ),
    ],
)
def test_values_are_written_in_python_and_files_keep_their_names(message, expected):
    assert with_arguments(message, ["gdp"]) == expected


def test_the_functions_warn_and_refuse_by_their_own_arguments(spark, capsys):
    rows = (
        synthetic.frame(600).query("as_of < '2008'").drop(columns=["apr", "finance_charge"], errors="ignore")
    )
    panel = cardrisk.Panel(rows.assign(score=rows["score"].mask(rows.index % 3 == 0, 9999)))
    cardrisk.fit_lgd(panel)
    said = capsys.readouterr().err
    assert "Panel(valid_scores=...)" in said and "fit_lgd(value=...)" in said
    model = cardrisk.fit_transition(panel, "1")
    notes = " ".join(
        cardrisk.project(panel, transition=model, allowance={}, horizon_months=6)["notes"]["text"]
    )
    said += capsys.readouterr().err
    assert "project(allowance={'finance_charge_rate': ...})" in said and "fit_lgd(value=...)" in notes
    assert keys_in(said + notes) == []

    for call, named in [
        (lambda: cardrisk.Panel(rows, default_days=-1), "Panel(default_days=...)"),
        (
            lambda: cardrisk.fit_lgd(panel, valeu=1),
            "fit_lgd(valeu=...) is not a setting. Did you mean 'value'?",
        ),
        (lambda: cardrisk.fit_exposure(panel, horizon_months=0), "fit_exposure(horizon_months=...)"),
        (lambda: cardrisk.project(panel, horizon_months=0), "project(horizon_months=...)"),
        (lambda: cardrisk.side_by_side(model, allowance={"paydown": 1}), "side_by_side(allowance={'paydown'"),
    ]:
        with pytest.raises(cardrisk.CardriskError, match=re.escape(named)) as refusal:
            call()
        assert keys_in(str(refusal.value)) == []
