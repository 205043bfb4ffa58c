"""Registered models against the panel of a run, on the stored output folder. It needs no Spark."""

import pytest

import released
from cardrisk import Config
from cardrisk.errors import ConfigError
from cardrisk.kinds import KINDS
from cardrisk.registry import scorers
from cardrisk.registry.client import Version
from cardrisk.stages.data.panels import DatedPanel
from cardrisk.stages.registered import check_panel
from cardrisk.stages.wiring import Call
from cardrisk.stages.workspace import Workspace


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    folder = released.unpack(tmp_path_factory.mktemp("release"))

    def check(name, *overrides):
        config = Config.load({"output": folder, "tradelines": {"path": "unread.csv"}}, overrides)
        model = scorers.from_json((folder / "models" / f"{name}.json").read_text())
        check_panel(Call(Workspace(config)).get(DatedPanel), Version(name, "1", ""), model)

    return check


@pytest.mark.parametrize("name", [name for name in KINDS if name != "lgd"])
def test_a_model_suits_the_panel_that_it_was_fitted_on_and_no_other(check, name):
    check(name)
    with pytest.raises(ConfigError, match=r"fitted with panel\.delinquent_days: 30, and this run has 60"):
        check(name, "panel.delinquent_days=60")


def test_only_a_model_that_has_vintages_minds_where_they_start(check):
    check("exposure", "panel.first_vintage=2003")
    with pytest.raises(ConfigError, match=r"panel\.first_vintage: 2005"):
        check("transition", "panel.first_vintage=2003")
