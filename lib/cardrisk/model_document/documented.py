"""The finished run that a document describes."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import pandas as pd

from cardrisk import months
from cardrisk.config import Config
from cardrisk.errors import DataError
from cardrisk.macro import Macro
from cardrisk.macro_transforms import drivers_among
from cardrisk.model_document.parts import count
from cardrisk.panels.settings import PanelSettings
from cardrisk.projection.book import Experience
from cardrisk.projection.calibration.model import Calibration
from cardrisk.report.blocks import NOT_RUN, Block, Chart, Table, Text
from cardrisk.report.page import SECTIONS
from cardrisk.results import SUMMARY, Results
from cardrisk.results.products import CalibrationFit, MeasuredPaydown, Provenance
from cardrisk.scenarios.paths import Paths
from cardrisk.stages import plan  # noqa: F401  (It declares the steps, which `Call` finds models by.)
from cardrisk.stages.forecast.scenarios import Scenarios
from cardrisk.stages.stored import Run, Stored
from cardrisk.stages.wiring import Call
from cardrisk.transition.model import TransitionModel

#: Sections of the config, each with the step that keeps the settings that its figures were computed under.
KEPT_BY = {"stress": "losses", "allowance": "allowance", "ifrs9": "ifrs9"}
#: A table of the report is cut to this many rows.
MOST_ROWS = 60
#: A note with these words says that an estimate rests on little data.
THIN = r"[Tt]oo few|too young|only \d|fewer than|weak prior|No default is like"
#: Why a finished run lacks a step that was not skipped.
ABSENT = "It was turned off, or the release that made this run had no such step."


@dataclass(frozen=True)
class Documented:
    results: Results
    config: Config
    work: Stored
    _sections: dict[str, list[Block]] = field(default_factory=dict)

    @classmethod
    def of(cls, run: Run) -> Self:
        results = run.results
        if not results.is_current("report"):
            raise DataError(
                f"{run} holds no finished run: a step has changed or failed, or has not run yet. "
                "Finish it with cardrisk run, and then write the document."
            )
        config = run.under(SUMMARY).config
        # A later command that stopped short of these steps may have had other settings.
        kept = {
            section: getattr(run.under(step).config, section)
            for section, step in KEPT_BY.items()
            if Provenance.of(results, step).config
        }
        config = config.model_copy(update=kept)
        return cls(results, config, Stored(config))

    @cached_property
    def model(self) -> TransitionModel:
        return Call(self.work).get(TransitionModel)

    @cached_property
    def calibration(self) -> Calibration | None:
        """As the projection uses it. The paper's method has none."""
        return Call(self.work).get(Experience).calibration if "calibration_factors" in self.results else None

    @property
    def panel(self) -> PanelSettings:
        return self.model.panel

    @cached_property
    def month(self) -> int:
        """That of the book."""
        return months.index(self.results["book_reconciliation"]["as_of"].iloc[0])

    @property
    def period(self) -> str:
        return count(self.panel.step_months)

    @property
    def is_paper(self) -> bool:
        return self.config.stress.method == "paper"

    @property
    def anchor(self) -> str | None:
        """Where the response to unemployment was borrowed from."""
        span = CalibrationFit.of(self.results, "calibration").anchor
        return span.source if span else None

    @property
    def paydown(self) -> MeasuredPaydown:
        return MeasuredPaydown.of(self.results, "paydown")

    @cached_property
    def notes(self) -> pd.DataFrame:
        """What the steps assumed. A note that is `of_registry` names a version there, and a `THIN` one `is_limit`."""
        notes = self.results["notes"].query("level == 'note'").drop_duplicates("text")
        return notes.assign(
            of_registry=notes["text"].str.contains("models:/"), is_limit=notes["text"].str.contains(THIN)
        )

    @cached_property
    def responds_by_account(self) -> bool:
        """Whether the formula crosses a macro driver with one of the account's, and the calibration scales that."""
        macro = set(drivers_among(self.model.variables, self.config.macro))
        terms = [term.variables for fit in self.model.fits.values() for term in fit.design.recipes]
        is_crossed = any(read & macro and read - macro for read in terms)
        return bool(self.calibration and self.calibration.response and is_crossed)

    @cached_property
    def economy(self) -> tuple[str, Paths]:
        """The baseline, with words for it. If no scenario was built, each series stays at its last value."""
        if "scenario_paths" in self.results:
            name, paths = next(iter(Call(self.work).get(Scenarios).items()))
            return f"the scenario {name}", paths
        macro = Call(self.work).get(Macro).only(self.model.variables).held(self.panel.step_months)
        regions = sorted({region for series in macro.series.values() for region in series})
        paths = Paths.of(macro, regions, self.month, self.month + self.panel.step_months)
        return "the series' last values", paths

    def shared(self, section: str, *titles: str, text: bool = False) -> Iterator[Block]:
        """From a section of the report: why any part is missing, and the tables and charts with these words in
        their titles. With `text`, its sentences come too.
        """
        if section not in self._sections:
            build = {each.title: each.build for each in SECTIONS}[section]
            self._sections[section] = list(build(self.results))
        for block in self._sections[section]:
            if isinstance(block, Chart | Table):
                if any(words in block.title for words in titles):
                    yield shortened(block) if isinstance(block, Table) else block
            elif isinstance(block, Text) and block.kind == "missing":
                yield replace(block, text=block.text.replace(NOT_RUN, ABSENT))
            elif text:
                yield block


def shortened(table: Table, most: int = MOST_ROWS, rest: str = "The report has them all.") -> Table:
    if len(table.rows) <= most:
        return table
    caption = f"These are the first {most} of {len(table.rows):,} rows. {rest} {table.caption}"
    return replace(table, rows=table.rows[:most], caption=caption.strip())
