import pytest

from cardrisk import Config
from cardrisk.cli import main
from conftest import ROOT

MINIMAL = "output: out\ntradelines:\n  path: t.csv\n  columns: {account_id: NO, as_of: 010}\n"


@pytest.fixture
def conf(tmp_path):
    (tmp_path / "c.yaml").write_text(MINIMAL)
    return tmp_path / "c.yaml"


def test_paths_start_at_the_config_and_text_stays_text(conf):
    config = Config.load(
        conf, ["panel.step_months=3", "tradelines.date_format=%d/%m/%Y", "spark.conf.spark.a.b=1"]
    )
    assert config.output == str(conf.parent / "out")
    assert config.tradelines.columns == {"account_id": "NO", "as_of": "010"}
    assert (config.panel.step_months, config.tradelines.date_format) == (3, "%d/%m/%Y")
    assert config.spark.conf == {"spark.a.b": "1"}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("panel.step_month=6", "panel.step_month is not a setting. Did you mean 'step_months'?"),
        ("macro.unemployment.pth=x", "Did you mean 'path'?"),
        ("panel.step_months=5", "panel.step_months: Input should be 1, 2, 3, 4, 6 or 12"),
        ("panel.score_edges=[700, 600]", "the edges must rise"),
        ("models.transition.formula=y ~ x", "right-hand side only"),
        ("macro={u: u.csv, u_change: c.csv}", "macro.u gives a driver u_change"),
        ("seed", "write it as key=value"),
        ("seed=1", "No files at"),
    ],
)
def test_a_mistake_exits_2_with_a_short_message(conf, capsys, override, message):
    with pytest.raises(SystemExit) as stopped:
        main(["run", str(conf), "--set", override])
    assert stopped.value.code == 2
    assert message in capsys.readouterr().err


def test_a_repeated_key_is_an_error(conf):
    conf.write_text(MINIMAL + "output: other\n")
    with pytest.raises(Exception, match=r"line 5.*'output' is set twice"):
        Config.load(conf)


@pytest.mark.parametrize("name", ["demo", "taiwan", "bureau"])
def test_the_shipped_configs_load(name):
    assert Config.load(ROOT / "conf" / f"{name}.yaml").tradelines


def test_the_generated_pages_are_current():
    from make_reference import PAGES

    for page, write in PAGES.items():
        assert page.read_text(encoding="utf-8") == write(), "run docs/make_reference.py"
