"""Sections of the report on their own, for a notebook to show."""

from cardrisk.errors import ConfigError, did_you_mean
from cardrisk.report.blocks import styled
from cardrisk.report.page import SECTIONS, render_page, run_warnings
from cardrisk.results import Results
from cardrisk.results.products import Provenance


def to_html(results: Results, *sections: str) -> str:
    """The tables and charts of some of the report's sections, under the run's warnings.

    Args:
        results: What `run`, `project` or `Results.open` returned.
        *sections: The titles of the sections, as the report has them.

    >>> "What became of the rows" in cardrisk.to_html(results, "Data quality")
    True
    """
    builders = {section.title: section.build for section in SECTIONS}
    if unknown := [title for title in sections if title not in builders]:
        hint = did_you_mean(unknown[0], builders) or f" It has: {'; '.join(builders)}."
        raise ConfigError(f"The report has no section '{unknown[0]}'.{hint}")
    with styled():
        built = {title: list(builders[title](results)) for title in sections}
    synthetic = Provenance.of(results, "summary").synthetic
    return render_page("", [], built, synthetic=synthetic, warnings=run_warnings(results))
