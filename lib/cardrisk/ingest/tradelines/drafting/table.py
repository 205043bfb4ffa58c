"""Which of one table's columns holds each tradeline column, judged by their names and by their values."""

from dataclasses import dataclass, field
from typing import Self

from cardrisk.ingest.tradelines.aliases import DATE_PARTS, candidates, guesses, words_of
from cardrisk.ingest.tradelines.drafting import evidence, statuses
from cardrisk.ingest.tradelines.drafting.evidence import MAX_CODES, HistoryColumn, Sample
from cardrisk.ingest.tradelines.reading import holds_years
from cardrisk.ingest.tradelines.schema import EVENTS, STATUS, match_key
from cardrisk.ingest.tradelines.shapes import labels
from cardrisk.ingest.tradelines.shapes.derived import Shape


def _key(name: str) -> str:
    """Stands in a sample for a tradeline column that needs no mapping."""
    return f"\n{name}"


@dataclass
class Table:
    shape: Shape
    sample: Sample
    #: The columns to map, the likeliest first, and what is in doubt about some.
    found: dict[str, list[str]] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    #: Those that are only worth asking about.
    guessed: dict[str, list[str]] = field(default_factory=dict)
    history: HistoryColumn | None = None

    @classmethod
    def of(cls, shape: Shape) -> Self:
        columns = shape.extract.columns
        sampled = shape.extract.sample(range(len(columns)))
        named = {column: values for column, values in zip(columns, sampled, strict=True) if column}
        table = cls(shape, named | {_key(name): sampled[at] for name, at in shape.assigned.items()})
        if not table.is_schedule:
            table._by_names()
            table._by_values()
            table.guessed = guesses(table.unused, table._fits)
        return table

    @property
    def is_schedule(self) -> bool:
        return "account_id" in self.shape.assigned

    @property
    def chosen(self) -> dict[str, str]:
        """Each tradeline column's name in the sample."""
        assigned = {name: _key(name) for name in self.shape.assigned}
        return assigned | {name: columns[0] for name, columns in self.found.items()}

    @property
    def unused(self) -> list[str]:
        shape = self.shape
        used = {*shape.assigned.values(), *(at for column in shape.derived for at in column.inputs)}
        taken = {"", *self.chosen.values(), *([self.history.column] if self.history else [])}
        return [name for at, name in enumerate(shape.extract.columns) if at not in used and name not in taken]

    @property
    def key(self) -> str | None:
        return next(iter((self.guessed | self.found).get("account_id", [])), None)

    @property
    def monthliness(self) -> int:
        """One for saying how late an account is, and one for saying when."""
        names = {*self.chosen, *self.guessed}
        return bool(self.history or names & {"days_past_due", "defaulted"}) + ("as_of" in names)

    def _fits(self, name: str, column: str) -> bool:
        accounts = len(set(self.sample[self.found["account_id"][0]])) if "account_id" in self.found else 0
        return evidence.fits(name, self.sample[column], accounts)

    def _by_names(self) -> None:
        """A column that has the standard name is read whatever it holds."""
        settled = {"as_of", "days_past_due"} & set(self.shape.assigned)
        for name, columns in candidates(self.shape.extract.columns).items():
            fitting = [c for c in columns if match_key(c) == match_key(name) or self._fits(name, c)]
            if fitting and name not in settled:
                self.found[name] = fitting
        if self.found.keys() & {"days_past_due", STATUS}:
            # Beside days past due, a flag may well say whether the account ever defaults.
            self.found = {name: columns for name, columns in self.found.items() if name not in EVENTS}

    def _by_values(self) -> None:
        self.history = evidence.history_column({column: self.sample[column] for column in self.unused})
        for column in self.unused:
            values, words = self.sample[column], set(words_of(column))
            if (
                "as_of" not in self.chosen
                and words <= {*DATE_PARTS[0], "report", "reporting"}
                and holds_years(values)
            ):
                self._take("as_of", column, "a bare year is read as its December.")
            elif "region" not in self.found and evidence.are_states(values):
                self._take("region", column, "its values are US states.")
        if "days_past_due" in self.found or self.history:
            self._status_beside_days()
        elif "days_past_due" not in self.chosen:
            # A status does not stand in for days past due that only wait to be confirmed.
            likely = guesses(self.unused, self._fits).get("days_past_due", [])
            if any({"days", "dpd"} & set(words_of(column)) for column in likely):
                self.found.pop(STATUS, None)

    def _status_beside_days(self) -> None:
        """It is mapped only if it may say how accounts end."""
        named = self.found.pop(STATUS, [])
        rest = {column: self.sample[column] for column in self.unused}
        named += guesses(list(rest), self._fits).get(STATUS, [])
        if "days_past_due" not in self.found:
            return
        days = self.sample[self.found["days_past_due"][0]]
        coded = [column for column in named if 1 < len(set(rest[column])) <= MAX_CODES]
        worded = [column for column in [*coded, *rest] if evidence.are_statuses(rest[column])]
        # Under another name, Paid or Closed may be said of a statement or a dispute.
        worded = [c for c in worded if c in coded or "charged_off" in map(labels.status_of, set(rest[c]))]
        if worded:
            self._take(STATUS, worded[0], "it says how accounts end. Check status_codes.")
        elif "charged_off" in self.chosen:
            return
        elif column := statuses.explaining({name: rest[name] for name in coded} | rest, days):
            self._take(STATUS, column, "it marks just the rows whose days past due are a code.")
        elif column := next((name for name in coded if self._has_endings(name)), None):
            self._take(STATUS, column, "it seems to say how accounts end. Check status_codes.")

    def _has_endings(self, status: str) -> bool:
        values = {name: self.sample[column] for name, column in (self.chosen | {STATUS: status}).items()}
        return any(meaning != 0 for meaning, _ in statuses.beside_days(values).values())

    def _take(self, name: str, column: str, doubt: str) -> None:
        self.found[name], self.doubts[name] = [column], doubt
