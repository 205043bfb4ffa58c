"""Every column of the equilibrium's results. The page, the charts, the terminal and the manual all read this."""

from dataclasses import dataclass
from typing import Any

from cardrisk.equilibrium.settings import Parameters
from cardrisk.equilibrium.units import (
    CONSUMPTION,
    DOLLARS,
    LABOUR,
    MONEY,
    NUMBER,
    RATE,
    SHARE,
    SPELL,
    TEXT,
    TRUTH,
    UTILITY,
    YEARS,
    Scale,
    Unit,
    is_unset,
)


@dataclass(frozen=True)
class Column:
    unit: Unit
    meaning: str
    #: Its name in a sentence, after "the". Only the columns that are shown to a reader need one.
    words: str = ""
    #: What an empty value means.
    unset: str = "-"

    @property
    def heading(self) -> str:
        return self.words[:1].upper() + self.words[1:]

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.heading, self.unit.shown]))

    def show(self, value: Any, scale: Scale) -> str:
        return self.unset if is_unset(value) else self.unit.show(value, scale)


@dataclass(frozen=True)
class Group:
    title: str
    #: The results that have these columns, without `.csv`.
    files: tuple[str, ...]
    columns: dict[str, Column]
    about: str = ""

    @property
    def intro(self) -> str:
        return f"These columns are in {' and '.join(f'`{file}.csv`' for file in self.files)}. {self.about}".strip()


WELFARE, WELFARE_DOLLARS = "welfare_change_percent", "welfare_change_dollars"
#: Each parameter's column in a sweep. Two are renamed, because results have their names.
PARAMETER_COLUMNS = {name: name for name in Parameters.model_fields} | {
    "credit_limit": "fixed_limit",
    "limit_case": "asked_limit_case",
}
TYPE_WORDS = {
    "low_expense": "a low earner with the expense",
    "low": "a low earner with no expense",
    "high_expense": "a high earner with the expense",
    "high": "a high earner with no expense",
}
_BOTH = ("equilibrium", "sweep")


def _parameter(name: str, unit: Unit, words: str, unset: str = "-") -> tuple[str, Column]:
    column = PARAMETER_COLUMNS[name]
    renamed = f" In a config it is `{name}`." * (column != name)
    return column, Column(unit, f"{Parameters.model_fields[name].description}{renamed}", words, unset)


def _by_earnings(name: str, who: str) -> dict[str, Column]:
    return {
        f"{name}_{level}": Column(SHARE, f"The share of all households that are {level} earners and {who}.")
        for level in ("high", "low")
    }


# fmt: off
GROUPS = (
    Group("Which economy it is", _BOTH, {
        "case": Column(TEXT, "The economy's name, or else the parameters that it changes."),
        "warnings": Column(TEXT, "Any reasons to doubt this row, or why its welfare cannot be compared."),
    }),
    Group("The points of a sweep", ("sweep",), {
        "experiment": Column(TEXT, "The part of the config that the point comes from: `base`, `cases`, `grid`, "
                             "`sobol` or the name of a list."),
        "status": Column(TEXT, "`solved`, or else `no_equilibrium`, `not_converged` if the search failed, "
                         "`impossible` if the parameters contradict each other, or an unexpected `error`."),
        "reason": Column(TEXT, "Why the point was not solved. Such a point has no results."),
        WELFARE: Column(CONSUMPTION, "Welfare against the base economy. A value of -3 is as bad as every household "
                        "consuming 3% less in every year.", "change in welfare"),
        WELFARE_DOLLARS: Column(DOLLARS, "That percentage of what the average household consumes in a year in the "
                                "base economy.", "yearly change in welfare"),
    }),
    Group("Credit", _BOTH, {
        "credit_limit": Column(MONEY, "The most that a household may borrow. It stands for all of its unsecured "
                               "credit, and not for one card.", "credit limit"),
        "credit_limit_years": Column(YEARS, "The limit divided by average yearly earnings. A sweep uses the base "
                                     "economy's earnings for every point.", "credit limit"),
        "credit_limit_dollars": Column(DOLLARS, "That number of years times the `income` that you state."),
        "deposit_rate": Column(RATE, "The interest that savers earn.", "deposit rate"),
        "spread": Column(RATE, "The interest that borrowers pay on top of the deposit rate.", "spread"),
        "lending_rate": Column(RATE, "The interest that borrowers pay, which is the deposit rate plus the spread.",
                               "lending rate"),
        "debt_to_output": Column(SHARE, "All household debt, divided by a year's output.",
                                 "ratio of debt to yearly output"),
        "in_debt_share": Column(SHARE, "The share of households that borrow.", "share of households in debt"),
        "constrained_share": Column(SHARE, "The share of households that owe the full limit.",
                                    "share of households at the limit"),
        **_by_earnings("constrained_share", "owe the full limit"),
    }),
    Group("Bankruptcy", _BOTH, {
        "default_rate": Column(RATE, "The share of debt that is wiped out by bankruptcy in a year.", "default rate"),
        "filing_share": Column(RATE, "The share of households that file for bankruptcy in a year.",
                               "share of households that file"),
        "debt_discharged": Column(MONEY, "The average debt that is wiped out when a household files. It leaves out "
                                  "interest and the unpaid expense.", "debt wiped out per filing"),
        **{
            f"threshold_{name}": Column(MONEY, f"The debt above which {who} files. A negative value means that "
                                        "even some savers file.")
            for name, who in TYPE_WORDS.items()
        },
        "default_debt": Column(MONEY, "The paper's name for `threshold_low_expense`.",
                               "debt at which unlucky low earners file"),
    }),
    Group("Who is shut out of credit", _BOTH, {
        "flagged_share": Column(SHARE, "The share of households that are flagged after a bankruptcy, and so cannot "
                                "borrow.", "share of households shut out of credit"),
        **_by_earnings("flagged_share", "are flagged"),
        "flagged_at_zero_share": Column(SHARE, "The share of households that are flagged and have no savings."),
        **_by_earnings("flagged_at_zero_share", "are flagged with no savings"),
        "clean_share": Column(SHARE, "The share of households that are not flagged."),
        **_by_earnings("clean_share", "are not flagged"),
    }),
    Group("The whole economy", _BOTH, {
        "average_earnings": Column(MONEY, "What the average household earns from work in a year in this economy, "
                                   "which is `wage` times `labour`.", "average yearly earnings"),
        "hours": Column(SHARE, "The average share of time that is spent working.", "share of time at work"),
        "labour": Column(Unit(LABOUR.filed, "productivity times hours"),
                         "The average of each household's hours times its productivity.", "labour"),
        "wage": Column(MONEY, "A year's pay for one unit of `labour`.", "wage for one unit of labour"),
        "capital": Column(MONEY, "The average household's savings less its debt. Firms use this to produce.",
                          "net savings per household"),
        "output": Column(MONEY, "What firms produce in a year, per household.", "yearly output per household"),
        "earnings_gini": Column(NUMBER, "The inequality of earnings, from 0 if all earn the same to 1 if one "
                                "household earns everything.", "Gini index of earnings"),
        "welfare": Column(UTILITY, "The average household's lifetime well-being. Higher is better, but the number "
                          "means something only when it is compared with another economy's.", "welfare"),
    }),
    Group("The solver's checks", _BOTH, {
        "limit_case": Column(TEXT, "How many of the four types of household would file if they owed the full limit: "
                             "none in `a`, one in `b`, two in `c` and three in `d`. It is `fixed` if you set the "
                             "limit.", "case of the limit"),
        "marginal_type": Column(TEXT, "The type of household whose threshold sets the limit: `low` or `high` earners, "
                                "followed by `_expense` if they have the expense. It is empty if you set the limit.",
                                "type that sets the limit"),
        "limit_proposition": Column(NUMBER, "Which of the paper's tests shows that no bank would change the limit. It "
                                    "is 3 for Proposition 3, and 2 if only the weaker Proposition 2 is met.",
                                    "paper's proposition that it meets"),
        "survives_price_competition": Column(TRUTH, "True if no bank could profit by offering a lower spread.",
                                             "safe from a lower spread"),
        "residual_capital": Column(SHARE, "Households' net savings less the capital that firms want, as a share of "
                                   "that capital."),
        "residual_profit": Column(SHARE, "Banks' profit, as a share of what borrowers promise to repay."),
        "residual_limit": Column(MONEY, "The threshold that sets the limit, less the limit."),
        "residual_goods": Column(SHARE, "All spending less output, as a share of output."),
        "residual_bellman": Column(NUMBER, "The error left in households' well-being, measured in years of a low "
                                   "earner's full-time pay."),
        "residual_distribution": Column(SHARE, "How much the mix of households would change in one more year."),
    }, "Each residual would be zero in an exact solution, and is within 0.00001 of zero in a result."),
    Group("Parameters of households", ("sweep",), dict([
        _parameter("discount", NUMBER, "discount factor"),
        _parameter("risk_aversion", NUMBER, "risk aversion"),
        _parameter("consumption_weight", SHARE, "weight of consumption"),
        _parameter("mean_productivity", NUMBER, "mean productivity"),
        _parameter("productivity_gap", NUMBER, "productivity gap"),
        _parameter("productivity_persistence", RATE, "persistence of productivity"),
        _parameter("expense_size", MONEY, "size of the expense"),
        _parameter("expense_prob", RATE, "chance of the expense"),
    ])),
    Group("Parameters of bankruptcy, banks, firms and the solver", ("sweep",), dict([
        _parameter("stigma", UTILITY, "stigma"),
        _parameter("flag_exit_prob", SPELL, "average exclusion from credit"),
        _parameter("means_test", LABOUR, "cap on a filer's earnings", "none"),
        _parameter("exemption", MONEY, "cap on a flagged household's savings"),
        _parameter("fixed_cost", SHARE, "fixed cost of banks"),
        _parameter("loan_cost", RATE, "cost of a good loan"),
        _parameter("credit_limit", MONEY, "fixed limit", "none"),
        _parameter("capital_share", SHARE, "share of output paid to capital"),
        _parameter("depreciation", RATE, "depreciation"),
        _parameter("limit_case", TEXT, "case asked for", "any"),
        _parameter("max_assets", MONEY, "cap on savings"),
        _parameter("grid_size", Unit("Number", form="{:,.0f}".format), "number of asset levels"),
    ])),
    Group("Households", ("households",), {
        "productivity": Column(TEXT, "Whether they are `high` or `low` earners this year."),
        "expense": Column(TRUTH, "Whether they have the expense this year. Flagged households never do."),
        "flagged": Column(TRUTH, "Whether they are shut out of credit after a bankruptcy."),
        "assets": Column(MONEY, "Their savings at the start of the year. Debt is negative."),
        "value": Column(UTILITY, "Their expected well-being from this year on."),
        "next_assets": Column(MONEY, "The savings or debt that they choose to start next year with."),
        "consumption": Column(MONEY, "What they choose to consume this year, apart from the expense."),
        "hours": Column(SHARE, "The share of their time that they choose to work."),
        "filing": Column(SHARE, "The share of them that file this year."),
        "mass": Column(SHARE, "The share of all households that are in this row. The column sums to 1."),
    }, "`cardrisk equilibrium --output` writes it, with a row for each kind of household at each level of assets."),
    Group("If one bank offered another limit", ("cash_flow",), {
        "credit_limit": Column(MONEY, "The limit that the bank offers, at the same spread as all other banks."),
        "loans": Column(MONEY, "What it would lend, per household."),
        "defaulted": Column(MONEY, "The part of those loans that would be wiped out by bankruptcy."),
        "cash_flow": Column(MONEY, "Its profit for the year, per household, after funding, costs and losses."),
    }, "`cardrisk equilibrium --output` writes it, to show that no bank would gain from another limit."),
    Group("If one bank offered another spread", ("price_deviations",), {
        "spread": Column(RATE, "The spread that the bank offers, at the same limit as all other banks."),
        "profit": Column(SHARE, "The `margin`, less the `default_rate` and the `fixed_cost`."),
        "margin": Column(SHARE, "What the bank keeps after funding and `loan_cost`, before any default, as a share "
                         "of what borrowers promise to repay."),
        "default_rate": Column(RATE, "The share of its loans that would be wiped out by bankruptcy."),
        "fixed_cost": Column(SHARE, "Its fixed cost, as a share of what borrowers promise to repay."),
    }, "`cardrisk equilibrium --output` writes it, to show whether a bank would gain from a lower spread."),
    Group("Calibration", ("calibration",), {
        "moment": Column(TEXT, "The name of the result that should match a target."),
        "target": Column(NUMBER, "The value to match, in that result's own unit."),
        "tolerance": Column(SHARE, "The largest miss that is allowed, as a share of the target."),
        "source": Column(TEXT, "`given`, or the run and the months that the target was read from."),
        "value": Column(NUMBER, "The model's value, in the same unit as the target."),
        "met": Column(TRUTH, "Whether the miss is within the tolerance."),
    }, "`cardrisk equilibrium --output` writes it after a calibration, with a row for each target."),
)
# fmt: on


def described(file: str) -> dict[str, Column]:
    return {name: column for group in GROUPS if file in group.files for name, column in group.columns.items()}


#: A sweep has every result of an economy, and every parameter.
COLUMNS = described("sweep")
