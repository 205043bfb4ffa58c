"""Each public function's docstring gives its parameters, and an example that runs."""

import doctest
import inspect
import re
from contextlib import chdir

import mlflow
import pytest
from make_reference import MEMBERS, PUBLIC, markdown

import cardrisk

METHODS = {
    f"{name}.{each}": method
    for name, member in PUBLIC.items()
    for each in MEMBERS.get(name, ())
    if callable(method := getattr(member, each))
}
DOCUMENTED = PUBLIC | METHODS
each_name = pytest.mark.parametrize("name", DOCUMENTED)


def run_examples(name, docstring, names):
    """Returns the names that there are afterwards."""
    test, report = doctest.DocTestParser().get_doctest(docstring, names, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(test, out=report.append, clear_globs=False)
    assert attempted > 0
    assert not failed, "".join(report)
    return test.globs


@pytest.fixture(scope="module")
def shared(spark, tmp_path_factory):
    """The names that the package's own docstring sets up, in a folder that all examples share."""
    folder = tmp_path_factory.mktemp("examples")
    with chdir(folder), pytest.MonkeyPatch.context() as patch:
        # MLflow keeps its choice of store in the environment too.
        patch.setenv("MLFLOW_TRACKING_URI", "")
        names = run_examples("cardrisk", cardrisk.__doc__, {})
        mlflow.set_tracking_uri(f"sqlite:///{folder}/demo/mlflow.db")
        yield names
        mlflow.set_tracking_uri(None)


@each_name
def test_a_docstring_gives_every_parameter_and_an_example(name):
    member, docstring = DOCUMENTED[name], inspect.getdoc(DOCUMENTED[name])
    # Users get the other classes from a function, and do not call them.
    is_called = not inspect.isclass(member) or member is cardrisk.Panel
    taken = [each for each in inspect.signature(member).parameters if each != "self"] if is_called else []
    assert re.findall(r"(?m)^- `\**(\w+)`: \S", markdown(docstring)) == taken
    examples = doctest.DocTestParser().get_examples(docstring)
    assert examples
    assert not any(example.options.get(doctest.SKIP) for example in examples)


@each_name
def test_an_example_gives_what_it_shows(name, shared):
    run_examples(name, inspect.getdoc(DOCUMENTED[name]), shared)


def test_a_wrong_example_fails():
    with pytest.raises(AssertionError, match="Got:"):
        run_examples("sum", ">>> 1 + 1\n3", {})
