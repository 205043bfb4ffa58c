"""Turn each configured scenario into macro paths for a book, with an account of what was done."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from cardrisk import months
from cardrisk.errors import ConfigError, DataError, did_you_mean
from cardrisk.ingest.macro.choice import Choice
from cardrisk.ingest.macro.read import ScenarioTable, read_scenario
from cardrisk.ingest.macro.regions import follow_nation
from cardrisk.ingest.macro.settings import SeriesSettings
from cardrisk.macro import NATIONAL, Lags, Macro, folded
from cardrisk.scenarios.join import Join, differ
from cardrisk.scenarios.paths import HISTORY_MONTHS, Paths
from cardrisk.scenarios.regions import Today, history_of, unemployment_name
from cardrisk.scenarios.settings import ScenarioSettings
from cardrisk.scenarios.shocks import recession, shocked

log = logging.getLogger(__name__)

KEY, BASELINE = "stress.scenarios", "baseline"
#: The series that a scenario moves, each as regions by months and with its description.
Moved = dict[str, tuple[np.ndarray, str]]


@dataclass(frozen=True)
class Scenario:
    kind: str
    paths: Paths
    description: str


def baseline_of(configured: Mapping[str, ScenarioSettings]) -> dict[str, ScenarioSettings]:
    """The scenario of that name, or else the first."""
    return dict(sorted(configured.items(), key=lambda item: item[0].casefold() != BASELINE)[:1])


def with_defaults(configured: Mapping[str, ScenarioSettings], macro: Macro) -> dict[str, ScenarioSettings]:
    """The scenarios to run, the baseline first."""
    if configured:
        return baseline_of(configured) | dict(configured)
    log.info(
        "%s is empty, so the baseline holds the economy as it is today. That is an assumption, and not a forecast "
        "of the economy.",
        KEY,
    )
    scenarios = {BASELINE: ScenarioSettings(held=True)}
    if name := unemployment_name(macro):
        scenarios["unemployment_up_4_points"] = ScenarioSettings(shock={name: recession(rise=4)})
    return scenarios


@dataclass(frozen=True)
class Builder:
    macro: Macro
    #: How each series is found in a table.
    series: Mapping[str, SeriesSettings]
    today: Today
    #: The series that some model reads.
    used: Collection[str]
    #: The most months before an outcome that a model reads.
    reach: int = Lags().reach()

    @classmethod
    def of(
        cls,
        macro: Macro,
        series: Mapping[str, SeriesSettings],
        drivers: Collection[str],
        regions: Sequence[str],
        origin: int,
        last_month: int,
    ) -> "Builder":
        """For a book in these regions, under models that read these drivers."""
        today = Today.of(macro, regions, origin, last_month)
        reach = Lags().reach(macro.among(drivers).values())
        return cls(macro, series, today, list(macro.only(drivers).series), reach)

    def baseline(self, configured: Mapping[str, ScenarioSettings]) -> tuple[str, Scenario]:
        """The baseline alone, and its name."""
        name, settings = next(iter(with_defaults(configured, self.macro).items()))
        return name, self.all({name: settings})[name]

    def all(self, configured: Mapping[str, ScenarioSettings]) -> dict[str, Scenario]:
        self._check_history()
        wanted = with_defaults(configured, self.macro)
        built = {name: self.one(settings, f"{KEY}.{name}") for name, settings in wanted.items()}
        self._check_starts(built)
        return built

    def one(self, settings: ScenarioSettings, key: str) -> Scenario:
        if settings.held:
            return Scenario("held", self.today.paths({}), "Every series stays at today's level.")
        if settings.path:
            kind, opening, moved = "file", f"From {Path(settings.path).name}.", self._file(settings, key)
        elif settings.replay:
            opening = f"A replay of {settings.replay.start} to {settings.replay.end}."
            kind, moved = "replay", self._replay(*settings.replay.bounds, settings, key)
        else:
            kind, opening, moved = "shock", "A shock.", self._shock(settings, key)
        words = [opening, *(text for _, text in moved.values()), *self._held(moved, kind, key)]
        paths = self.today.paths({name: values[None] for name, (values, _) in moved.items()})
        return Scenario(kind, paths, " ".join(words))

    def _shock(self, settings: ScenarioSettings, key: str) -> Moved:
        moved = {}
        for name, shock in settings.shock.items():
            if name not in self.macro.series:
                hint = did_you_mean(name, self.macro.series) or " Add it under macro."
                raise ConfigError(f"{key}.shock: there is no macro series '{name}'.{hint}")
            values, text = shocked(self.today, name, shock, f"{key}.shock.{name}")
            moved[name] = values[0], text + " Regions follow the nation." * (len(self.today.regions) > 1)
        return moved

    def _replay(self, start: int, end: int, settings: ScenarioSettings, key: str) -> Moved:
        if shared := [m for a, b in self.macro.excluded for m in range(max(a, start), min(b, end) + 1)]:
            log.warning(
                "%s replays %s, which the estimates leave out. Its losses are what that economy would cause in "
                "ordinary times, and not what was really lost then.",
                key,
                months.spans(shared),
            )
        moved = {}
        for name in self.macro.series:
            table = history_of(self.macro, name, end)
            whole = table.reindex(range(start, end + 1)).notna().all()
            if whole[NATIONAL]:
                moved[name] = self._joined(name, table.loc[:, whole], start, settings, key)
        if not moved:
            raise DataError(
                f"{key}.replay: no macro series covers {months.spans(range(start, end + 1))}. "
                "Give a longer history, or choose another window."
            )
        return moved

    def _file(self, settings: ScenarioSettings, key: str) -> Moved:
        choice = Choice(key.removeprefix(f"{KEY}."), settings.where, f"{key}.where")
        found = self._read(settings.path, settings, f"{key}.path", choice)
        history = self._read(settings.history, settings, f"{key}.history", replace(choice, where={})).series
        base, moved = self._base(found, settings, key), {}
        for name, table in found.series.items():
            if table.index.max() <= base:
                raise DataError(
                    f"{key} has no {name} after {months.label(base)}. Extend it, or remove the column."
                )
            whole = self._with_history(name, table, history.get(name), base, key)
            if self.series[name].follow_nation and settings.after_end == "hold":
                # A region with only history has no path of its own to carry on.
                ended = whole.columns[whole.loc[base + 1 :].isna().all()]
                whole = follow_nation(whole, self.series[name].log, f"{key}: {name}", list(ended))
            moved[name] = self._joined(name, whole, base, settings, key)
        _warn_if_slid(base, self.today.origin, key)
        return moved

    def _joined(
        self, name: str, table: pd.DataFrame, base: int, settings: ScenarioSettings, key: str
    ) -> tuple[np.ndarray, str]:
        return Join(self.today, name, table, base, settings, key, name in self.used, self.reach).build()

    def _with_history(
        self, name: str, table: pd.DataFrame, history: pd.DataFrame | None, base: int, key: str
    ) -> pd.DataFrame:
        """Without a history file, the book's own series serves where it covers the months before the table."""
        start = table.index.min()
        before = min(start - 1, base)
        if history is not None:
            _check_reach(history, before, name, key)
            return _after(history.loc[:before], table)
        ours = history_of(self.macro, name, start)
        first = table.iloc[0].get(NATIONAL, np.nan)
        another_measure = start <= base and differ(first, ours[NATIONAL][start], name in self.macro.logged)
        return table if another_measure else _after(ours.loc[:before], table)

    def _read(self, path: str | None, settings: ScenarioSettings, key: str, choice: Choice) -> ScenarioTable:
        if path is None:
            return ScenarioTable({})
        if not Path(path).is_file():
            raise DataError(f"{key}: there is no file {path}.")
        found = read_scenario(
            Path(path), self.series, settings.dialect, f"{key.rpartition('.')[0]}.dialect", choice
        )
        if not found.series:
            raise DataError(
                f"{key}: {Path(path).name} has no column for any macro series ({', '.join(self.series) or 'none'}). "
                "Name its columns after them, or set macro.NAME.scenario_column."
            )
        return found

    def _base(self, found: ScenarioTable, settings: ScenarioSettings, key: str) -> int:
        """The scenario's month that stands for the origin: the origin itself if the scenario runs on from it."""
        origin = self.today.origin
        if settings.start:
            return months.index(settings.start) - 1
        first = found.start or min(table.index.min() for table in found.series.values())
        last = max(table.index.max() for table in found.series.values())
        if not first - 1 <= origin < last:
            return first - 1
        if first <= origin:
            log.log(
                logging.WARNING if last > origin + self.today.months + HISTORY_MONTHS else logging.INFO,
                "%s runs from %s to %s, and is read by calendar date from %s on. To begin the projection with "
                "another of its months, set its start.",
                key,
                months.label(first),
                months.label(last),
                months.label(origin + 1),
            )
        return origin

    def _held(self, moved: Moved, kind: str, key: str) -> list[str]:
        held = [name for name in self.macro.series if name not in moved]
        for name in (name for name in held if name in self.used):
            fix = f" If the table has it, set macro.{name}.scenario_column." if kind == "file" else ""
            level = logging.INFO if kind == "shock" else logging.WARNING
            log.log(
                level,
                "%s has no path for %s, which a model uses: it stays at today's level.%s",
                key,
                name,
                fix,
            )
        if not set(moved) & set(self.used):
            log.warning(
                "No model uses a series that %s moves, so it cannot change the losses. Name that series in a "
                "formula, or move another.",
                key,
            )
        return [f"Held at today's level: {', '.join(held)}."] if held else []

    def _check_history(self) -> None:
        for name in self.used:
            last = history_of(self.macro, name, self.today.origin)[NATIONAL].last_valid_index()
            if last is not None and last < self.today.origin:
                log.log(
                    logging.WARNING if last < self.today.origin - 3 else logging.INFO,
                    "macro.%s ends in %s, and is held at its last value up to the book's date, %s. Add the later "
                    "months if you have them.",
                    name,
                    months.label(last),
                    months.label(self.today.origin),
                )

    def _check_starts(self, built: Mapping[str, Scenario]) -> None:
        (_, baseline), *others = built.items()
        for scenario, other in others:
            for name in self.used:
                own, usual = (each.paths.national(name)[0, HISTORY_MONTHS] for each in (other, baseline))
                if differ(own, usual, name in self.macro.logged):
                    log.warning(
                        "%s.%s starts from %s of %.4g and the baseline from %.4g, so the gap in their losses is not "
                        "the effect of stress alone. With join: rebased, a scenario starts from the book's level.",
                        KEY,
                        scenario,
                        name,
                        own,
                        usual,
                    )


def _warn_if_slid(base: int, origin: int, key: str) -> None:
    if gap := abs(base - origin):
        log.warning(
            "%s is moved %d month%s %s: its %s becomes %s, the first month projected. To keep its dates, use the book "
            "of %s, or a scenario that starts in %s.",
            key,
            gap,
            "s" * (gap > 1),
            "earlier" if base > origin else "later",
            months.label(base + 1),
            months.label(origin + 1),
            months.label(base),
            months.label(origin + 1),
        )


def _check_reach(history: pd.DataFrame, month: int, name: str, key: str) -> None:
    if not history.index.min() <= month <= history.index.max():
        raise DataError(
            f"{key}.history has {name} for {months.spans(history.index)}, but must reach {months.label(month)}. "
            "Give the history that was published with the scenario."
        )


def _after(earlier: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """`table` with earlier rows put before it, for its own regions however they are spelt."""
    spelt = {folded(column): column for column in table}
    earlier = earlier.rename(columns=lambda column: spelt.get(folded(column), column))
    return table.combine_first(earlier.reindex(columns=table.columns)) if len(earlier) else table
