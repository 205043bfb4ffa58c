"""A sweep's results in sentences. Each is worked out from the rows, and says only what their figures show."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cardrisk.equilibrium.columns import COLUMNS, PARAMETER_COLUMNS, WELFARE, WELFARE_DOLLARS
from cardrisk.equilibrium.sweeps import reasons
from cardrisk.equilibrium.sweeps.plan import BASE
from cardrisk.equilibrium.sweeps.reasons import changed
from cardrisk.equilibrium.units import LABOUR, MONEY, SPELL, Row, Scale, as_dollars, is_unset
from cardrisk.words import capitalised, listed

RISES, FALLS, FLAT, MIXED = "rises", "falls", "barely moves", "moves both ways"
#: The results that are followed across a grid or a sample.
MAIN = ("credit_limit", "default_rate", WELFARE)
FAILURES = {
    "no_equilibrium": "no equilibrium was found",
    "not_converged": "the search did not converge",
    "impossible": "the parameters contradict each other",
    "error": "the solver met an unexpected error",
}
#: With less debt than this share of output, an economy has almost no credit.
NO_CREDIT = 0.001
#: A straight line describes a sample if it has this many points for each coefficient, and explains this share of the
#: variance. A parameter's effect is then named if it is this many standard errors from zero.
POINTS_PER_TERM, EXPLAINED, CLEAR = 4, 0.8, 3
_KEYS = {column: name for name, column in PARAMETER_COLUMNS.items()}


def solved(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row["status"] == "solved"]


def varying(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in changed(rows[0], row)))


def _paragraph(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


@dataclass(frozen=True)
class Story:
    base: Row
    scale: Scale

    def show(self, name: str, row: Row) -> str:
        return COLUMNS[name].show(row[name], self.scale)

    def setting(self, name: str, row: Row) -> str:
        """A parameter's value. Where it is shown in another unit than the config's, both are given."""
        converted = COLUMNS[name].unit in (MONEY, LABOUR, SPELL) and not is_unset(row[name])
        return self.show(name, row) + (f" ({_KEYS[name]} = {row[name]:.4g})" if converted else "")

    def settings(self, names: Sequence[str], row: Row) -> str:
        return listed([f"the {COLUMNS[name].words} is {self.setting(name, row)}" for name in names])

    def place(self, row: Row, names: Sequence[str]) -> str:
        """To follow a figure: by the parameters that tell the point apart, if they are few, or else by its name."""
        if row["experiment"] == BASE:
            return "in the base economy"
        return f"where {self.settings(names, row)}" if 0 < len(names) <= 2 else f'at "{row["case"]}"'

    def direction(self, name: str, rows: Sequence[Row]) -> str:
        """A step too small to show in the printed figures counts as no step."""
        steps = {
            new[name] > old[name]
            for old, new in pairwise(rows)
            if self.show(name, old) != self.show(name, new)
        }
        return MIXED if len(steps) > 1 else FLAT if not steps else RISES if True in steps else FALLS

    def opening(self) -> str:
        row = self.base
        if row["status"] != "solved":
            return f"The base economy has no results, because {FAILURES[row['status']]}. No welfare can be compared."
        return _paragraph(
            f"In the base economy a household may borrow {self.show('credit_limit', row)}, which is "
            f"{self.show('credit_limit_years', row)} years of average earnings. Borrowers pay "
            f"{self.show('lending_rate', row)} a year, of which {self.show('spread', row)} is the spread over what "
            f"savers earn. Each year {self.show('filing_share', row)} of households file for bankruptcy, and the "
            f"default rate, which is the share of debt that they wipe out, is {self.show('default_rate', row)}.",
            *self.cautions([row], []),
        )

    def case(self, row: Row, others: Sequence[Row] = ()) -> Iterator[str]:
        """One economy against the base."""
        if not (names := changed(self.base, row)):
            yield "This is the same economy as the base."
            return
        moves = [
            f"the {COLUMNS[name].words} goes from {self.show(name, self.base)} to {self.setting(name, row)}"
            for name in names
        ]
        yield _paragraph(f"Against the base economy, {listed(moves)}.", *self.cautions([row], []))
        if row["status"] != "solved":
            return
        if self.base["status"] == "solved":
            yield from self.movements([self.base, row], names)
        else:
            yield self.levels(row)
        yield from self.against_free_limit(row, others)

    def against_free_limit(self, row: Row, others: Sequence[Row]) -> Iterator[str]:
        """Two cases that differ only in who sets the limit show what the banks' response does."""
        for free in solved(others):
            if changed(row, free) == ["fixed_limit"] and is_unset(free["fixed_limit"]):
                moves = [
                    f"the {COLUMNS[name].words} is {self.show(name, free)} in place of {self.show(name, row)}"
                    for name in ("credit_limit", "debt_to_output", WELFARE)
                    if not is_unset(row[name]) and self.direction(name, [row, free]) != FLAT
                ]
                yield (
                    f'The case "{free["case"]}" differs from this one only in that banks set the limit. '
                    f"There, {listed(moves) or 'the limit and debt are about the same'}."
                )
                return

    def series(self, rows: Sequence[Row], lead: str) -> Iterator[str]:
        """Economies in a row, along which one parameter or several change."""
        rows = self.in_order(rows, lead)
        names, known = varying(rows), solved(rows)
        if len(rows) == 1:
            yield from self.case(rows[0])
            return
        held = [name for name in changed(self.base, rows[0]) if name not in names]
        throughout = f"Throughout, {self.settings(held, rows[0])}." if held else ""
        if len(known) < 2:
            yield _paragraph(throughout, *self.cautions(rows, names))
            for row in known:
                yield f"The only results are those {self.place(row, names)}. {self.levels(row)}"
            return
        first, last = known[0], known[-1]
        moves = [
            f"the {COLUMNS[name].words} goes from {self.setting(name, first)} to {self.setting(name, last)}"
            if name in changed(first, last)
            else f"the {COLUMNS[name].words} starts and ends at {self.setting(name, first)}"
            for name in varying(known)
        ]
        over = f"Over {len(known)} {'solved ' * (len(known) < len(rows))}points, {listed(moves)}."
        yield _paragraph(over, throughout, *self.cautions(rows, names))
        yield from self.movements(known, names)

    def in_order(self, rows: Sequence[Row], lead: str) -> list[Row]:
        """Each economy once, and lowest first where the parameter is a number at every point."""
        distinct = list({tuple(str(row[name]) for name in _KEYS): row for row in rows}.values())
        if any(is_unset(row[lead]) or isinstance(row[lead], str) for row in distinct):
            return distinct
        return sorted(distinct, key=lambda row: row[lead], reverse=COLUMNS[lead].unit is SPELL)

    def grid(self, rows: Sequence[Row], lead: str) -> Iterator[str]:
        """One parameter of a grid: its series nearest the base, and whether the other series go the same way."""
        others = [name for name in varying(rows) if name != lead]
        groups: dict[tuple[str, ...], list[Row]] = {}
        for row in rows:
            groups.setdefault(tuple(str(row[name]) for name in others), []).append(row)
        lines = [self.in_order(group, lead) for group in groups.values()]
        told = min(
            lines, key=lambda line: (-len(solved(line)), len({*others} & {*changed(self.base, line[0])}))
        )
        yield from self.series(told, lead)
        if len(lines) == 1:
            return
        sentences = []
        for name in MAIN:
            known = [[row for row in solved(line) if not is_unset(row[name])] for line in lines]
            ways = [self.direction(name, line) for line in known if len(line) > 1]
            counts = [f"{way} in {ways.count(way)}" for way in dict.fromkeys(ways)]
            if ways:
                every = len(counts) == 1 and len(ways) == len(lines)
                short = f", and has too few results in {len(lines) - len(ways)}" * (len(ways) < len(lines))
                sentences.append(
                    f"{self.subject(name)} {f'{ways[0]} in every one' if every else listed(counts) + short}."
                )
        held = listed([f"the {COLUMNS[name].words}" for name in others])
        yield _paragraph(f"The grid has {len(lines)} such series, which differ in {held}.", *sentences)

    def sample(self, rows: Sequence[Row], names: Sequence[str]) -> Iterator[str]:
        if len(rows) == 1:
            yield from self.case(rows[0])
            return
        varied = listed([f"the {COLUMNS[name].words}" for name in names])
        yield _paragraph(
            f"The sample varies {varied} over {len(rows):,} points.", *self.cautions(rows, names)
        )
        for name in MAIN:
            if known := [row for row in solved(rows) if not is_unset(row[name])]:
                low, high = (self.show(name, pick(known, key=lambda row: row[name])) for pick in (min, max))
                about = f"The {COLUMNS[name].words}"
                if low == high:
                    yield f"{about} is about {low} wherever it is known."
                else:
                    yield f"{about} runs from {low} to {high}. {self.slopes(name, known, names)}"

    def slopes(self, name: str, rows: Sequence[Row], names: Sequence[str]) -> str:
        """From a least-squares line through the sample, if one fits."""
        if len(rows) < POINTS_PER_TERM * (len(names) + 1):
            return "There are too few results to say which parameter moves it."
        x = np.array([[COLUMNS[n].unit.convert(row[n], self.scale) for n in names] for row in rows])
        y = np.array([row[name] for row in rows])
        x, y = (x - x.mean(axis=0)) / np.ptp(x, axis=0), y - y.mean()
        inverse = np.linalg.pinv(x.T @ x)
        effects = inverse @ x.T @ y
        left = np.sum((y - x @ effects) ** 2)
        errors = np.sqrt(inverse.diagonal() * left / (len(rows) - len(names) - 1))
        clear = [i for i in np.argsort(-np.abs(effects)) if abs(effects[i]) > CLEAR * errors[i]][:3]
        if left > (1 - EXPLAINED) * (y @ y) or not clear:
            return "No straight line describes how it depends on the parameters, so read that from the chart."
        ways = [f"{RISES if effects[i] > 0 else FALLS} with the {COLUMNS[names[i]].words}" for i in clear]
        ranked = " Those are in order of their effect over the ranges sampled." * (len(ways) > 1)
        return f"On a straight line fitted to the sample, it {listed(ways)}.{ranked}"

    def cautions(self, rows: Sequence[Row], names: Sequence[str]) -> Iterator[str]:
        """The points that have no results, or whose results mislead."""

        def where(some: Sequence[Row]) -> str:
            if len(rows) == 1:
                return "here"
            return (
                self.place(some[0], names)
                if len(some) == 1
                else f"at {len(some):,} of the {len(rows):,} points"
            )

        for status, why in FAILURES.items():
            if failed := [row for row in rows if row["status"] == status]:
                yield f"There are no results {where(failed)}, because {why}."
        if dry := [row for row in solved(rows) if row["debt_to_output"] < NO_CREDIT]:
            yield f"There is almost no credit {where(dry)}, so the spread and the default rate rest on very few loans."
        if len(kinds := sorted({row["limit_case"] for row in solved(rows)} - {"fixed"})) > 1:
            yield (
                f"The points are different kinds of equilibrium (limit_case is {listed(kinds)}), so the results can "
                "jump from one point to the next."
            )

    def levels(self, row: Row) -> str:
        names = [
            name for name in ("credit_limit", "spread", "default_rate", WELFARE) if not is_unset(row[name])
        ]
        return (
            capitalised(listed([f"the {COLUMNS[name].words} is {self.show(name, row)}" for name in names]))
            + "."
        )

    def subject(self, name: str) -> str:
        return "Welfare" if name == WELFARE else f"The {COLUMNS[name].words}"

    def movements(self, rows: Sequence[Row], names: Sequence[str]) -> Iterator[str]:
        """What moved along two or more solved economies, and why: limits, prices, bankruptcy and welfare."""

        def said(name: str, why: Callable[[Row, Row], str] | None = None) -> str:
            # A reason compares the two ends, so it would mislead for a figure that turns between them.
            steady = why and self.direction(name, rows) in (RISES, FALLS)
            return _paragraph(
                self.movement(name, rows, names), why(rows[0], rows[-1]) if why and steady else ""
            )

        fixed = [not is_unset(row["fixed_limit"]) for row in rows]
        who = (
            f"The config fixes the limit{'' if all(fixed) or fixed == [False, True] else ' at some points'}, "
        )
        limit = said("credit_limit", None if any(fixed) else reasons.limit)
        if fixed == [True, False]:
            limit += " The config fixes the first limit, and banks set the second."
        elif any(fixed):
            limit += f" {who}so banks cannot change it."
        yield _paragraph(limit, said("debt_to_output"))
        yield _paragraph(said("default_rate"), said("spread", reasons.spread))
        yield _paragraph(said("filing_share"), said("flagged_share", reasons.flagged))
        if not any(is_unset(row[WELFARE]) for row in rows):
            yield said(WELFARE, reasons.welfare)
        elif self.base["status"] == "solved":
            yield next(row["warnings"] for row in rows if is_unset(row[WELFARE]))

    def movement(self, name: str, rows: Sequence[Row], names: Sequence[str]) -> str:
        first, last, way = rows[0], rows[-1], self.direction(name, rows)
        if name == WELFARE and first["experiment"] == BASE:
            return self.gain(last)
        subject = self.subject(name) + ", against the base economy," * (name == WELFARE)
        unit = {WELFARE: " of consumption", "filing_share": " a year"}.get(name, "")
        if way == FLAT:
            return f"{subject} stays at about {self.show(name, first)}{unit}."
        if way == MIXED:
            low, high = (pick(rows, key=lambda row: row[name]) for pick in (min, max))
            return (
                f"{subject} {MIXED}. It is lowest, at {self.show(name, low)}{unit}, {self.place(low, names)}. "
                f"It is highest, at {self.show(name, high)}{unit}, {self.place(high, names)}."
            )
        other, words = {
            "credit_limit": ("credit_limit_years", "years of average earnings"),
            WELFARE: (WELFARE_DOLLARS, "a year for the average household"),
        }.get(name, ("", ""))
        also = (
            f", or from {self.show(other, first)} to {self.show(other, last)} {words}"
            if other and self.direction(other, [first, last]) != FLAT
            else ""
        )
        return f"{subject} {way} from {self.show(name, first)} to {self.show(name, last)}{unit}{also}."

    def gain(self, row: Row) -> str:
        if self.direction(WELFARE, [self.base, row]) == FLAT:
            return "Welfare is about the same as in the base economy."
        way, amount = (RISES, "more") if row[WELFARE] > 0 else (FALLS, "less")
        return (
            f"Welfare {way} by as much as if every household consumed {abs(row[WELFARE]):.2f}% {amount}. "
            f"For the average household that is {as_dollars(abs(row[WELFARE_DOLLARS]))} a year."
        )
