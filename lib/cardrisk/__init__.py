"""Credit-card risk on whole credit-bureau panels. The names here are the public API.

The examples share these names. They work in an empty folder, on small synthetic books.

>>> import cardrisk
>>> from cardrisk import months, synthetic
>>> panel = cardrisk.Panel(synthetic.frame(2000), macro={"unemployment": synthetic.macro()})
>>> model = cardrisk.fit_transition(panel, "score_band + unemployment_change")
>>> spark = panel.snapshots.sparkSession
>>> config = cardrisk.write_demo("demo", 2000, ["models.hazard.enabled=false", "stress.paths.draws=100"])
>>> results = cardrisk.run(config)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cardrisk.api.choosing import side_by_side
    from cardrisk.api.closing import compare, freeze, verify
    from cardrisk.api.document import document
    from cardrisk.api.export import export
    from cardrisk.api.federal_reserve import federal_reserve_losses
    from cardrisk.api.fits import (
        fit_balance_ratio,
        fit_exposure,
        fit_hazard,
        fit_lgd,
        fit_transition,
        project,
    )
    from cardrisk.api.model import Model, load_model
    from cardrisk.api.panel import Panel
    from cardrisk.config import Config
    from cardrisk.demo import write_demo
    from cardrisk.equilibrium.sweeps.run import sweep
    from cardrisk.equilibrium.sweeps.single import solve_equilibrium
    from cardrisk.errors import CardriskError
    from cardrisk.pipeline import monitor, promote, run
    from cardrisk.report.inline import to_html
    from cardrisk.results import Results

__all__ = [
    "CardriskError",
    "Config",
    "Model",
    "Panel",
    "Results",
    "compare",
    "document",
    "export",
    "federal_reserve_losses",
    "fit_balance_ratio",
    "fit_exposure",
    "fit_hazard",
    "fit_lgd",
    "fit_transition",
    "freeze",
    "load_model",
    "monitor",
    "project",
    "promote",
    "run",
    "side_by_side",
    "solve_equilibrium",
    "sweep",
    "to_html",
    "verify",
    "write_demo",
]

_HOMES = {
    **dict.fromkeys(
        ("fit_balance_ratio", "fit_exposure", "fit_hazard", "fit_lgd", "fit_transition", "project"),
        "api.fits",
    ),
    **dict.fromkeys(("Model", "load_model"), "api.model"),
    "side_by_side": "api.choosing",
    "Panel": "api.panel",
    "CardriskError": "errors",
    "Config": "config",
    "Results": "results",
    **dict.fromkeys(("run", "promote", "monitor"), "pipeline"),
    **dict.fromkeys(("freeze", "verify", "compare"), "api.closing"),
    "document": "api.document",
    "export": "api.export",
    "federal_reserve_losses": "api.federal_reserve",
    "solve_equilibrium": "equilibrium.sweeps.single",
    "sweep": "equilibrium.sweeps.run",
    "to_html": "report.inline",
    "write_demo": "demo",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the parts that need no Spark start quickly.
    if name not in _HOMES:
        raise AttributeError(f"module 'cardrisk' has no attribute '{name}'")
    if name == "to_html":
        # The drivers' declarations tell the report what to call them.
        import_module("cardrisk.exposure.drivers")
    return getattr(import_module(f"cardrisk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
