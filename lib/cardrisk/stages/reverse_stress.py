"""The step that finds the unemployment peak at which losses reach a given rate."""

import pandas as pd

from cardrisk.errors import ConfigError
from cardrisk.stages.book import last_path_month, projection
from cardrisk.stages.series import stored_macro
from cardrisk.stages.workspace import Outputs, Step, Workspace
from cardrisk.stress import losses
from cardrisk.stress.scenario_regions import unemployment_name
from cardrisk.stress.scenario_shocks import peak_path


def search(work: Workspace, out: Outputs) -> None:
    settings = work.config.stress
    if not settings.reverse_loss_rates:
        return
    ready, macro = projection(work, settings.horizon_months), stored_macro(work)
    if (series := unemployment_name(macro)) is None or series not in ready.models.macro_used(macro).series:
        raise ConfigError(
            f"stress.reverse_loss_rates needs a model that uses macro.{series or 'unemployment'}."
        )
    last = last_path_month(work, settings.horizon_months)

    def loss_rate(peak: float) -> float:
        flows = losses.run_book(
            ready, peak_path(macro, ready.regions, ready.origin, last, peak), settings.book
        )
        return losses.summary(flows, ready.step_months, settings.horizon_months)["cumulative_net_loss_rate"]

    start = peak_path(macro, ready.regions, ready.origin, last, losses.HIGHEST_PEAK)
    today = float(start.national(series)[0, ready.origin - start.first_month])
    rows = [
        (rate, today, *losses.reverse_stress(loss_rate, today, rate)) for rate in settings.reverse_loss_rates
    ]
    out.result(
        "reverse_stress",
        pd.DataFrame(rows, columns=["net_loss_rate", "unemployment_today", "unemployment_peak", "outcome"]),
    )


STEPS = (
    Step(
        "reverse_stress",
        "stress",
        "Reverse stress",
        ("book",),
        lambda w: w.config.stress.model_dump(include={"horizon_months", "book", "reverse_loss_rates"}),
        search,
    ),
)
