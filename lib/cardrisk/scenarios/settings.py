"""Settings of scenarios, and of the generator of random macro paths."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from cardrisk.ingest.files.settings import DialectSettings
from cardrisk.settings import Location, Month, Name, Period, Settings


class ShockSettings(Settings):
    """A straight line from today's national level to a target, which then holds or fades."""

    rise: float | None = Field(None, description="The move, in the series' own units. A fall is negative.")
    peak: float | None = Field(None, description="The level to reach, instead of `rise`.")
    factor: float | None = Field(
        None,
        gt=0,
        description="The multiple of today's level to reach, instead of `rise`: 0.75 for a fall of 25%.",
    )
    months: int = Field(12, ge=1, description="The months that it takes to reach the new level.")
    hold_months: int = Field(0, ge=0, description="Months for which it then stays, before it starts to fade.")
    half_life_months: float | None = Field(
        None,
        gt=0,
        description="Months in which the distance from today's level halves. By default it never fades.",
    )

    def model_post_init(self, context: Any) -> None:
        if [self.rise, self.peak, self.factor].count(None) != 2:
            raise ValueError("give one of rise, peak and factor")
        if self.hold_months and self.half_life_months is None:
            raise ValueError("hold_months needs half_life_months, or else the shock holds for good")


class ScenarioSettings(Settings):
    """A bare path stands for `{path: ...}`, and the word `held` for `{held: true}`."""

    path: Location | None = Field(None, description="A Federal Reserve scenario file, or a table like one.")
    history: Location | None = Field(
        None, description="A table of the months before the scenario in `path`, which lagged drivers read."
    )
    start: Month | None = Field(
        None, description="The scenario's first month, if the rows of `path` before it are history."
    )
    where: dict[str, str] = Field(
        {},
        description="The label in each given column that marks this scenario's rows in `path`. Default: the rows "
        "that carry its name.",
    )
    dialect: DialectSettings = DialectSettings()
    replay: Period | None = Field(
        None,
        description="A span of the macro history to repeat. Its first month stands for the book's month.",
    )
    shock: dict[Name, ShockSettings] = Field({}, description="Shocks by macro series.")
    held: bool = Field(False, description="Every series stays at today's level.")
    join: Literal["published", "rebased"] = Field(
        "published",
        description="`published` uses a file or a replay at its own levels. `rebased` applies its changes to "
        "today's levels.",
    )
    after_end: Literal["hold", "error"] = Field(
        "hold", description="What to do if a file or replay ends before the projection does."
    )

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        if isinstance(value, str | Path):
            return {"held": True} if value == "held" else {"path": value}
        return value

    def model_post_init(self, context: Any) -> None:
        if sum(map(bool, (self.path, self.replay, self.shock, self.held))) != 1:
            raise ValueError("give one of path, replay, shock and held")
        if self.replay and not (
            self.replay.start and self.replay.end and self.replay.start < self.replay.end
        ):
            raise ValueError("replay needs a start and a later end")
        idle = (
            []
            if self.path
            else ["history", "start", "where", "dialect"] + ["join", "after_end"] * (not self.replay)
        )
        for name in idle:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"{name} has no meaning for this kind of scenario: remove it")

    @property
    def files(self) -> list[Path]:
        return [Path(file) for file in (self.path, self.history) if file]


class GeneratorSettings(Settings):
    method: Literal["var", "bootstrap"] = Field(
        "var",
        description="How random paths are drawn: by a vector autoregression (`var`), or from runs of past quarterly "
        "changes (`bootstrap`). The other method is simulated too, and shown beside it.",
    )
    window: Period = Field(
        Period(), description="The history to learn from. It never runs past the book's date."
    )
    exclude: list[Period] = Field(
        [], description="Periods to leave out of that history. Default: the top-level `exclude`."
    )
    lags: int = Field(2, ge=1, le=8, description="Quarters of lags in the autoregression.")
    shocks: Literal["residuals", "normal"] = Field(
        "residuals",
        description="Where the autoregression's shocks are drawn from: its own residuals, which keeps their skew, "
        "or a normal distribution.",
    )
    block_quarters: int = Field(
        8, ge=1, description="The number of quarters in each of the bootstrap's runs."
    )
