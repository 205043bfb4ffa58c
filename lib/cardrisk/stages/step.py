"""What a step is, and the decorator that declares one."""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, get_type_hints

from cardrisk.config import Config
from cardrisk.errors import CardriskError, DataError, UnavailableError
from cardrisk.stages.wiring import Call, F, From, Idle, OrElse, Skipped, Source, Wired, provide


@dataclass(frozen=True)
class Step:
    name: str
    #: The command that runs it.
    stage: str
    title: str
    body: Wired
    #: What it follows without reading it.
    after: tuple[Source, ...] = ()
    #: The section of the config that asks for it, and the key there that turns it off.
    section: str | None = None
    switch: str = "enabled"
    #: Whether a frozen close holds all that it reads, so that `verify` runs it again.
    verified: bool = False

    def needs(self, config: Config) -> list[str]:
        return list(
            dict.fromkeys(need for source in (*self.after, self.body) for need in source.needs(config))
        )

    def inputs(self, call: Call) -> Any:
        """All that it reads, apart from what the steps that it needs have made. None if it has nothing to do."""
        try:
            return self._why_off(call.work.config) or self.body.fingerprint(call)
        except Idle:
            return None
        except Skipped as reason:
            return str(reason)

    def run(self, call: Call) -> Any:
        """Its product. Raises `Skipped` if the data cannot give it, or an error if the user asked for it."""
        if reason := self._why_off(call.work.config):
            raise Skipped(reason)
        try:
            for source in self.after:
                source.value(call)
            return self.body.value(call)
        except UnavailableError as reason:
            if self.is_asked(call.work.config):
                raise DataError(f"{self.section}: {reason}{call.work.remedy}") from None
            raise Skipped(str(reason)) from None

    def standing_in(self, function: Callable[..., Any], config: Config) -> "Step":
        """With another function in its place, which follows the same steps."""
        after = tuple(OrElse(From(need), lambda reason: None) for need in self.needs(config))
        return replace(self, body=Wired(function), after=after, section=None)

    def is_asked(self, config: Config) -> bool:
        """Whether the user wrote its section. What would otherwise be a skip then stops the run."""
        *parents, name = (self.section or "").split(".")
        return name in reduce(getattr, parents, config).model_fields_set

    def _why_off(self, config: Config) -> str | None:
        section = reduce(getattr, self.section.split("."), config) if self.section else None
        value = getattr(section, self.switch, True)
        return None if value else f"{self.section}.{self.switch} is {json.dumps(value)}."


#: By name. `plan` imports every module under `stages`, and so declares them all.
DECLARED: dict[str, Step] = {}
#: The order to prefer, as far as the steps' needs allow it: what is quick, or can stop a run, comes early.
#: A new step need not be listed.
PREFERRED = """
    macro recoveries load tradelines quality segments snapshots transitions portfolio ledger concentration
    overlays planned_accounts series_exclusions exclusions transition balance_ratio
    balance_ratio_backtest transition_backtest survival hazard hazard_backtest defaults exposure exposure_backtest
    tradeline_recoveries recovery recovery_backtest lgd lgd_backtest default_histories charge_offs
    book calibration projection_backtest scenarios losses reverse_stress survival_ahead hazard_forecast
    default_monte_carlo path_monte_carlo loss_distribution capital paydown run_off allowance allowance_backtest
    ifrs9_stages ifrs9 monthly_actuals new_accounts plan_scenarios monthly_forecast capital_plan
    federal_reserve paper_models vintage_sums challengers federal_reserve_backtest challenger_backtest
    sensitivities
    account_allowance yardsticks ageing write_offs report score monitor
""".split()  # noqa: SIM905


def in_order() -> list[Step]:
    return [DECLARED[name] for name in dict.fromkeys([*PREFERRED, *DECLARED])]


def step(
    stage: str,
    title: str,
    *,
    name: str | None = None,
    after: Collection[str] = (),
    section: str | None = None,
    switch: str = "enabled",
    verified: bool = False,
) -> Callable[[F], F]:
    """Declare a function as a step, by default under its own name. Other steps can take what it returns."""

    def declare(function: F) -> F:
        key, follows = name or function.__name__, tuple(From(need) for need in after)
        if key in DECLARED:
            raise TypeError(f"There is a step called {key} already.")
        DECLARED[key] = Step(key, stage, title, Wired(function), follows, section, switch, verified)
        product = get_type_hints(function)["return"]
        provide(product, From(key, product))
        return function

    return declare


@contextmanager
def unavailable_on(kind: type[CardriskError], prefix: str = "") -> Iterator[None]:
    """For a part that the run can do without: this kind of error says that the data cannot give it."""
    try:
        yield
    except kind as error:
        raise UnavailableError(f"{prefix}{error}") from None
