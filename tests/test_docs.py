"""What the docs point to exists: pages, anchors, files, code, settings and commands."""

import ast
import json
import pkgutil
import re
import subprocess
import sys

import pytest
from make_reference import fields
from typer.main import get_command

import cardrisk
from cardrisk.cli import app
from conftest import ROOT
from manual import PAGES, anchors, links, spans

PACKAGE = ROOT / "lib" / "cardrisk"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = (page.parent / path).resolve() if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def defined_in(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.FunctionDef | ast.ClassDef):
            yield prefix + child.name
        if isinstance(child, ast.ClassDef):
            yield from defined_in(child, f"{prefix}{child.name}.")
        if isinstance(child, ast.Assign | ast.AnnAssign):
            yield from (
                prefix + ast.unparse(name) for name in getattr(child, "targets", None) or [child.target]
            )


def is_in_the_code(reference):
    """`folder/file`, or `file.py: name, Class.method`."""
    path, _, names = reference.partition(": ")
    files = [file for folder in (ROOT, PACKAGE, ROOT / "benchmarks") for file in folder.glob(path)]
    if not (files and names):
        return bool(files)
    return set(names.split(", ")) <= set(defined_in(ast.parse(files[0].read_text(encoding="utf-8"))))


def imports(name):
    try:
        return pkgutil.resolve_name(f"cardrisk.{name.removeprefix('cardrisk.')}") is not None
    except (ImportError, AttributeError):
        return False


@each_page
def test_links_and_anchors_lead_somewhere(page):
    relative = [link for link in links(page) if not re.match(r"https?:", link)]
    assert [link for link in relative if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(links(PAGES[0])) == set()


@each_page
def test_the_files_and_functions_named_exist(page):
    form = r"[\w/*]+\.py(: .+)?|(conf|lib|docs|tests|jobs|benchmarks|notebooks)/[\w/*.-]*"
    assert [span for span in spans(page) if re.fullmatch(form, span) and not is_in_the_code(span)] == []


@each_page
def test_dotted_names_are_settings_or_code(page):
    keys = [key.replace(".", r"\.").replace("NAME", r"\w+") for key, _ in fields(cardrisk.Config)]
    starts = "|".join(["cardrisk", *cardrisk.Config.model_fields])
    names = [found[1] for span in spans(page) if (found := re.match(rf"((?:{starts})(?:\.\w+)+)", span))]
    names = [
        name for name in names if not name.endswith((".csv", ".db", ".md", ".py", ".json", ".zip", ".html"))
    ]
    # These are Spark's own settings.
    names = [name for name in names if not name.startswith(("spark.sql.", "spark.local."))]
    assert [name for name in names if not re.fullmatch("|".join(keys), name) and not imports(name)] == []


@each_page
def test_commands_in_the_text_exist_with_their_options(page):
    commands = get_command(app).commands
    for span in (span for span in spans(page) if re.match(r"cardrisk [a-z]", span)):
        options = {option for parameter in commands[span.split()[1]].params for option in parameter.opts}
        assert set(re.findall(r"--[\w-]+", span)) <= options, span


def test_the_checks_refuse_what_is_not_there():
    assert not leads_somewhere(PAGES[0], "docs/methods.md#no-such-heading")
    assert not is_in_the_code("macro.py: Macro.drivers, Macro.gone")
    assert not imports("cardrisk.macro.gone")


def test_the_api_page_names_the_whole_api():
    named = {span.partition("(")[0].partition(".")[0] for span in spans(ROOT / "docs" / "api.md")}
    assert set(cardrisk.__all__) - named == set()


def test_the_methods_page_names_real_results(present_demo):
    named = {span for span in spans(ROOT / "docs" / "methods.md") if re.fullmatch(r"[a-z_]+", span)}
    assert named - set(present_demo.names) == {"closed_on"}, "a tradeline column"


def test_the_site_builds_with_search_and_holds_every_page(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--quiet", "--site-dir", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True)
    found = {
        entry["location"].partition("#")[0]
        for entry in json.loads((tmp_path / "search/search_index.json").read_text())["docs"]
    }
    assert found == {"index.html", *(f"{page.stem}.html" for page in PAGES[1:])}
    assert "```" not in (tmp_path / "close.html").read_text(encoding="utf-8")


def test_every_result_of_the_demo_is_described(present_demo):
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in present_demo.names if name not in manual] == []
