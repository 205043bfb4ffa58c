"""How long a step is likely to take."""

from cardrisk.runtime.state import Record, State

#: The relative cost of each step that reads every account: roughly its seconds for a million accounts over ten
#: years, on two cores. The other steps work on sums, so their time does not follow the size of the data.
COSTS = {
    "load": 83,
    "tradelines": 59,
    "quality": 46,
    "snapshots": 92,
    "transitions": 10,
    "ledger": 65,
    "concentration": 10,
    "transition": 25,
    "balance_ratio": 15,
    "transition_backtest": 10,
    "survival": 94,
    "hazard": 153,
    "hazard_backtest": 25,
    "defaults": 31,
    "default_histories": 15,
    "survival_ahead": 15,
    "hazard_forecast": 15,
    "capital": 37,
    "paydown": 80,
    "run_off": 51,
    "allowance_backtest": 15,
    "new_accounts": 15,
    "federal_reserve": 15,
    "vintage_sums": 10,
    "federal_reserve_backtest": 15,
    "challenger_backtest": 39,
    "account_allowance": 10,
}


def expected_seconds(step: str, state: State) -> float:
    """What it took last time, or else its cost at the pace of the steps that have run. Zero if nothing tells."""
    if last := _seconds(state.steps.get(step, Record())):
        return last
    timed = {name: own for name in COSTS if name in state.steps and (own := _seconds(state.steps[name]))}
    return COSTS.get(step, 0) * sum(timed.values()) / sum(COSTS[name] for name in timed) if timed else 0.0


def _seconds(record: Record) -> float:
    return 0.0 if record.skipped else record.seconds
