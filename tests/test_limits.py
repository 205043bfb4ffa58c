"""A config or a formula past a stated limit is refused, and one just within it is read."""

import subprocess
import sys

import pytest

from cardrisk import Config
from cardrisk.errors import ConfigError
from cardrisk.estimation.formula import parse

START = "output: out\ntradelines: {path: t.csv}\n"


def aliases(levels, each="[{}]"):
    """Each level uses the one before it nine times."""
    lines = [f"  - &a{n} " + each.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, levels)]
    return "book:\n as_of:\n  - &a0 {x: 1}\n" + "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aliases(10), "more than 100,000 values"),
        (aliases(10, "{{<<: [{}]}}"), "more than 100,000 values"),
        (f"seed: [&a {'x' * 100_000}, {'*a, ' * 20}]", "1,000,000 characters"),
        ("book: &loop {as_of: *loop}", "more than 30 levels"),
        ("seed: " + "[" * 3000 + "]" * 3000, "more than 30 levels"),
        ("seed: " + "{a: " * 3000 + "}" * 3000, "more than 30 levels"),
        ("seed:\n" + "- " * 3000 + "1", "more than 30 levels"),
        ("# " + "x" * 1_000_000, "over 1,000,000 bytes"),
    ],
    ids=["aliases", "merges", "long text", "loop", "lists", "mappings", "dashes", "size"],
)
def test_a_config_past_a_limit_is_refused(tmp_path, text, message):
    (file := tmp_path / "c.yaml").write_text(START + text)
    with pytest.raises(ConfigError, match=message):
        Config.load(file)


def test_overrides_and_mappings_have_the_same_limits():
    given, loop = {"output": "out", "tradelines": {"path": "t.csv"}}, {}
    loop["as_of"] = loop
    for source, override in (
        (given, "seed=" + "[" * 3000),
        (given, "a." * 3000 + "b=1"),
        ({"book": loop}, "seed=1"),
    ):
        with pytest.raises(ConfigError, match="more than 30 levels"):
            Config.load(source, [override])


def test_ordinary_aliases_are_read(tmp_path):
    models = "models: {lgd: &w {fit_window: {start: 2020-01}}, hazard: {<<: *w, lag: 6}}"
    (file := tmp_path / "c.yaml").write_text(START + models)
    assert Config.load(file).models.hazard.fit_window.start == "2020-01"


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(" * 3000 + "a" + ")" * 3000, "50 levels"),
        ("I(" + "-" * 3000 + "a)", "50 levels"),
        ("I(" + "+".join("a" * 3000) + ")", "50 levels"),
        ("I(" + "a**" * 2000 + "a)", "50 levels"),
        ("log(" * 60 + "a" + ")" * 60, "50 levels"),
        ("a + " * 3000 + "a", "10,000 characters"),
        ("*".join(f"x{n}" for n in range(30)), "2,000 terms"),
        ("(a + b + c + d)**30", "2,000 terms"),
        ("a**999999999", "2,000 terms"),
        ("I(a * 9**9**9)", "Write the number out"),
        ("I(a * I(9)**I(999999999))", "Write the number out"),
    ],
    ids=lambda text: text[:20],
)
def test_a_formula_past_a_limit_is_refused(formula, message):
    with pytest.raises(ConfigError, match=message):
        parse(formula)


def test_formulas_within_the_limits_are_read():
    assert len(parse(" + ".join(f"x{n}" for n in range(1000)))) == 1001
    assert len(parse("(a + b + c + d)**2 + I(a / 10**3) + I(b * 2**(1/12))")) == 13
    assert len(parse("-" * 3000 + "a")) == 2


def test_a_file_that_does_not_fit_keeps_its_old_content(tmp_path):
    (file := tmp_path / "results.xlsx").write_text("old")
    code = (
        "import resource, sys, pathlib; from cardrisk.runtime.files import write_bytes;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); write_bytes(pathlib.Path(sys.argv[1]), bytes(9999))"
    )
    said = subprocess.run([sys.executable, "-c", code, file], capture_output=True, text=True).stderr
    assert f"SetupError: Cannot write {file}: File too large. Free some space" in said
    assert file.read_text() == "old" and list(tmp_path.iterdir()) == [file]
