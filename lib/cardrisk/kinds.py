"""Each kind of model, declared once. The config, the registry, the verdicts and the report loop over these.

A kind's `name` is also that of its section under `models`, of the step that fits it and, with `_backtest`, of the
step that tests it. Its class is only named here, so that a config is checked without pandas.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

#: By a back-test's metric, the lowest and the highest value that pass.
Bounds = dict[str, tuple[float | None, float | None]]
WITHIN_15_PERCENT = (0.85, 1.15)


@dataclass(frozen=True, kw_only=True)
class Kind:
    name: str
    title: str
    #: Its `SavedModel`, as a dotted name within the package. That class saves, loads, scores and describes it.
    model: str = ""
    #: What its coefficients measure.
    unit: str = ""
    #: What its back-test's figures are of, and the default of `registry.thresholds`.
    tested: str = ""
    thresholds: Bounds = field(default_factory=dict)
    #: Metrics that are judged only where a back-test gives them. It may hold no default, or be of an earlier release.
    where_given: tuple[str, ...] = ()
    #: What the figures were of in earlier releases, by the metric that their back-tests lack.
    once_tested: Mapping[str, str] = field(default_factory=dict)
    #: Whether a run on registered models can go on without it.
    optional: bool = False
    #: Whether the projection rests on it. Its versions then keep the projection's evidence, and fail with it.
    projected: bool = False
    #: A model that is fitted in a step of its own and saved within this one, which is judged by its back-test.
    holds: "Kind | None" = None

    @property
    def backtest(self) -> str:
        """The step whose metrics it is judged by."""
        return f"{(self.holds or self).name}_backtest"


#: The kinds that are registered, in the order in which they are promoted and reported.
KINDS = {
    kind.name: kind
    for kind in (
        Kind(
            name="transition",
            title="Transition model",
            model="transition.model.TransitionModel",
            unit="Change in the log odds",
            tested="Defaults, out of time",
            thresholds={"actual_over_expected": WITHIN_15_PERCENT, "auc": (0.7, None)},
            projected=True,
        ),
        Kind(
            name="hazard",
            title="Survival model",
            model="hazard.model.HazardModel",
            unit="Change in the log odds of default",
            tested="Defaults of held-out accounts, out of time",
            thresholds={"actual_over_expected": WITHIN_15_PERCENT},
            optional=True,
        ),
        Kind(
            name="balance_ratio",
            title="Balance-ratio model",
            model="balance_ratio.model.BalanceRatioModel",
            unit="Change in the log of the balance ratio",
            tested="Ending balances, out of time",
            thresholds={"actual_over_expected": WITHIN_15_PERCENT, "at_default": WITHIN_15_PERCENT},
            where_given=("at_default",),
            once_tested={"held_out": "The balance per default, in sample"},
            projected=True,
        ),
        Kind(
            name="exposure",
            title="Exposure model",
            model="exposure.model.ExposureModel",
            unit="Change in LEQ",
            tested="Exposure, out of time",
            thresholds={"actual_over_expected": WITHIN_15_PERCENT},
            optional=True,
        ),
        Kind(
            name="lgd",
            title="Loss model",
            model="lgd.model.LgdModel",
            unit="Share",
            tested="Recovery rates, out of time",
            thresholds={"rmse": (None, 0.05)},
            holds=Kind(name="recovery", title="Recovery model"),
        ),
    )
}
#: The projection is judged too, though it is neither fitted nor registered.
PROJECTION = Kind(
    name="projection", title="Projection", thresholds={"losses": WITHIN_15_PERCENT, "balance": (0.9, 1.1)}
)


def judged() -> dict[str, Kind]:
    """All that gets a verdict."""
    return {PROJECTION.name: PROJECTION, **KINDS}


def fitted() -> dict[str, Kind]:
    """By the name of each step that fits a model, the kind as which that model is registered."""
    return {part.name: kind for kind in KINDS.values() for part in (kind.holds, kind) if part}


def model_title(name: str) -> str:
    held = {kind.holds.name: kind.holds for kind in KINDS.values() if kind.holds}
    return (judged() | held)[name].title
