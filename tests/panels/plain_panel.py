"""The panel's rules in plain Python, one account at a time, to hold the Spark version against."""


def state(row):
    if row["closed"] and row["balance"] <= 0:
        return "closed"
    if row["dpd"] >= 30:
        return "delinquent"
    return "current_high" if row["limit"] and row["balance"] * 5 > row["limit"] * 4 else "current_low"


def transitions(history, step, rule, reported):
    """`history` maps month index to row. Yields month, states, end balance, re-performing and lagged score."""
    counted = [m for m in history if rule == "any_month" or m % step == 0]
    default = min((m for m in counted if history[m]["dpd"] >= 90 or history[m]["charged_off"]), default=None)
    for t, row in sorted(history.items()):
        if t % step or state(row) == "closed" or (default is not None and default <= t):
            continue
        if t + step not in reported:
            continue
        seen = [m for m in range(t + 1, t + step + 1) if m in history]
        if default in seen:
            outcome, balance = "default", history[default]["balance"]
            if history[default]["charged_off"] and balance <= 0:
                balance = history[max(m for m in history if m < default)]["balance"]
        elif seen and (seen[-1] == t + step or state(history[seen[-1]]) == "closed"):
            outcome, balance = state(history[seen[-1]]), history[seen[-1]]["balance"]
        else:
            outcome, balance = None, None
        was_late = any(history[m]["dpd"] >= 30 for m in range(t - 24, t) if m in history)
        lagged = history[t - 6]["score"] if t - 6 in history else None
        yield t, state(row), outcome, balance, int(was_late and row["dpd"] < 30), lagged
