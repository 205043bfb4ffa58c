"""Where the model stops, how it is watched, and which run this is."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath

from cardrisk.close.changes import setting_changes
from cardrisk.close.seal import check_close
from cardrisk.config import CONNECTIONS
from cardrisk.model_document.documented import Documented, shortened
from cardrisk.model_document.parts import Blank, Part, bullets, count, heading, listing, share
from cardrisk.report.blocks import Text
from cardrisk.report.monitoring import explained, finding
from cardrisk.report.page import run_warnings
from cardrisk.results import SUMMARY
from cardrisk.results.products import Provenance, RunIdentity
from cardrisk.runtime.files import MANIFEST
from cardrisk.words import name

#: The monitor's measures, by their settings.
MEASURES = {
    "actual_over_expected": "Actual over expected defaults, exposure, charge-offs or recoveries: its gap to 1",
    "auc": "AUC: its fall below the one that the model's own PDs imply",
    "stability_index": "Stability index, against the accounts that were fitted on",
    "unscored_share": "Share of rows with a level that the model never saw",
}
#: Sections of the config that say where data is and how to reach it, which is no part of the model.
PLUMBING = {*CONNECTIONS, "tradelines", "macro", "recoveries"}
MOST_FILES = 24


def limits(run: Documented) -> Iterator[Part]:
    warnings, notes = run_warnings(run.results), run.results["notes"]
    yield heading("Warnings of this run")
    if not warnings:
        yield Text("The run gave no warning.")
    yield from bullets(f"{title}: {text}" for title, texts in warnings.items() for text in texts)
    if len(skipped := notes[notes["level"] == "skipped"]):
        steps = skipped.groupby("text", sort=False)["step"].agg(lambda own: ", ".join(map(name, own)))
        yield listing("Steps that were skipped", ("Step", "Reason"), zip(steps, steps.index, strict=True))
    if len(thin := run.notes.loc[run.notes["is_limit"], "text"]):
        yield heading("Where the data is thin")
        yield from bullets(thin)
    yield heading("Limits of the method")
    yield from bullets(_of_method(run))
    yield Blank(
        "the controls or overlays that make up for these limits, and any open finding of a validation"
    )


def _of_method(run: Documented) -> Iterator[str]:
    if run.config.synthetic:
        yield "The data is synthetic, so the back-tests say nothing of how the model would do on a real book."
    yield (
        "The model learns from the accounts that were booked and kept. A change in underwriting, limits or "
        "collections shows only once it is in the data."
    )
    yield "The makers of cardrisk have not tested its forecasts on a real card book in a recession."
    if run.anchor:
        yield (
            f"The response to a recession rests partly on {run.anchor}, which this book may not resemble. "
            "A back-test on calm years cannot test that part."
        )
    elif run.config.macro:
        yield "The response to the economy rests on this book's history alone, which may hold no recession."
    else:
        yield "There is no macro series, so the figures do not respond to the economy."
    if run.is_paper:
        yield "Balance ratios compound, so projected balances can drift, above all over many short periods."
    else:
        yield (
            "The projection's cells forget who an account was within a few years. The total holds, but a "
            "segment's later losses are pulled toward the book's mean."
        )
    if "allowance" in run.results:
        yield "Pay-down is measured on past defaulters, and does not respond to the scenario."
    if any(fit.errors == "classical" for fit in run.model.fits.values()):
        yield (
            "Classical standard errors take accounts as independent. They are too small for a driver that many "
            "accounts share, such as a macro series."
        )
    yield "A default from before the data starts cannot be seen, so some cured accounts pass as never defaulted."


def monitoring(run: Documented) -> Iterator[Part]:
    settings, results = run.config.monitor, run.results
    yield Text(
        f"The command cardrisk monitor scores the newest {count(settings.months)} with the approved models, and fits "
        "nothing. It gives each model a green, amber or red light. A light changes only for a miss that is both "
        f"past its limit and beyond chance, so noise turns a sound model amber in at most about "
        f"{share(settings.false_alarms)} of runs."
    )
    rows = [(words, *(f"{limit:g}" for limit in getattr(settings, key))) for key, words in MEASURES.items()]
    yield listing("The monitor's limits", ("Measure", "Amber above", "Red above"), rows, numeric=(1, 2))
    if "monitor_verdicts" in results and results.is_current("monitor"):
        worst = results["monitor_verdicts"]
        # An earlier release gave no reasons.
        said = partial(explained, checks=results["monitor"]) if "reason" in worst else finding
        lights = [(row["version"], row["light"], said(row)) for _, row in worst.iterrows()]
        yield listing("The latest lights", ("Approved version", "Light", "Finding"), lights)
    else:
        yield Text("The monitor has not been run on this book.")
    yield Blank("how often the monitor is run, who reviews it, and what follows an amber or a red light")
    yield Blank("when the model is refitted, and when it is next validated")


def lineage(run: Documented) -> Iterator[Part]:
    folder, code = run.results.folder, Provenance.of(run.results, SUMMARY).code
    own = RunIdentity.of(run.results)
    times = dict.fromkeys(time[:16].replace("T", " ") for time in own.computed or ())
    known = {
        "Computed, in UTC": " to ".join(times),
        "Run id": own.outputs,
        "Fingerprint of the local tradeline files": own.tradelines,
        "Fingerprint of the macro and recovery data": own.other_inputs,
        "Release of cardrisk": code["cardrisk.version"],
        "SHA-256 of its source": code["cardrisk.source_sha256"],
    }
    rows = [(item, value or "The run kept none") for item, value in known.items()]
    hashed = (
        "The run id is a hash of every result and model, and a fingerprint is a hash of that data's content."
    )
    if (folder / MANIFEST).is_file():
        close = json.loads((folder / MANIFEST).read_bytes())
        rows += [("Frozen at", close["frozen_at"]), ("Seal of the close", check_close(folder))]
        caption = (
            "The command cardrisk verify checks the close against this seal, and computes its figures again."
        )
        yield listing("The frozen close", ("Item", "Value"), rows, f"{hashed} {caption}")
        files = [
            (
                name(each["input"]),
                PurePath(each["file"]).name if "file" in each else each["location"],
                each.get("sha256") or each["id"],
            )
            for each in close["inputs"]
        ]
        yield shortened(
            listing("Its inputs", ("Input", "File", "Checksum"), files),
            MOST_FILES,
            f"{MANIFEST} has them all.",
        )
    else:
        caption = "This run is not a frozen close, so a later run can replace its results."
        yield listing("The run", ("Item", "Value"), rows, f"{hashed} {caption}")
    yield from bullets(run.notes.loc[run.notes["of_registry"], "text"])
    given = Provenance.of(run.results, SUMMARY).config or {}
    settings = setting_changes({}, {key: value for key, value in given.items() if key not in PLUMBING})
    caption = (
        "All others are the defaults of that release. Settings that locate and read the data are not shown."
    )
    yield listing(
        "The settings that were given",
        ("Setting", "Value"),
        settings[["setting", "new"]].to_numpy().tolist(),
        caption,
    )
    yield Blank("the history of changes to the model and to this document")
    yield heading("References")
    yield from bullets(
        (
            "Piu Banerjee and José J. Canals-Cerdá, Credit Risk Analysis of Credit Card Portfolios Under Economic "
            "Stress Conditions. Federal Reserve Bank of Philadelphia Working Paper 12-18, 2012.",
            "Tony Bellotti and Jonathan Crook, Forecasting and Stress Testing Credit Card Default using Dynamic "
            "Models. Credit Research Centre, University of Edinburgh.",
            "Board of Governors of the Federal Reserve System, Supervisory Stress Test Documentation: Credit Risk "
            "Models, Section E, Credit Card Model. A proposal of October 2025, updated January 2026.",
            "Min Qi, Exposure at Default of Unsecured Credit Cards. OCC Economics Working Paper 2009-2.",
        )
    )
