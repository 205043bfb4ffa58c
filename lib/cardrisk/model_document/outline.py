"""The chapters of the model document, in their order."""

from cardrisk import months
from cardrisk.model_document import (
    appendices,
    coefficients,
    data,
    evidence,
    example,
    methods,
    opening,
    oversight,
)
from cardrisk.model_document.documented import Documented
from cardrisk.model_document.word import word_file
from cardrisk.report.blocks import styled
from cardrisk.stages.stored import Run

CHAPTERS = {
    "Summary": opening.summary,
    "Purpose": opening.purpose,
    "Data and exclusions": data.data,
    "Definitions": data.definitions,
    "Methods": methods.methods,
    "Coefficients": coefficients.coefficients,
    "Worked example": example.worked_example,
    "Results": evidence.results,
    "Assumptions": evidence.assumptions,
    "Back-tests": evidence.backtests,
    "Challengers": evidence.challengers,
    "Sensitivities": evidence.sensitivities,
    "Limits": oversight.limits,
    "Monitoring": oversight.monitoring,
    "Lineage": oversight.lineage,
    "Appendix: the transition model": coefficients.in_full,
    "Appendix: the calibration": appendices.calibration,
    "Appendix: curves, factors and pools": appendices.curves_and_pools,
    "Appendix: the run's records": appendices.records,
}


def model_document(stored: Run) -> bytes:
    run = Documented.of(stored)
    book = f"The book of {months.label(run.month)}."
    with styled():
        return word_file(
            "Model document: credit-card losses",
            f"{book} Amounts are in the currency of the input data.",
            f"Model document. {book}" + " The data is synthetic." * run.config.synthetic,
            {title: chapter(run) for title, chapter in CHAPTERS.items()},
        )
