"""The household problem against QuantEcon's DiscreteDP, the cost of a whole equilibrium, and its reliability."""

import time
from collections import Counter

import numpy as np
from harness import Comparison, chosen_size, report, timed
from quantecon.markov import DiscreteDP
from scipy import sparse
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from cardrisk.equilibrium.bellman import FLAGGED
from cardrisk.equilibrium.household import build_model, solve_households
from cardrisk.equilibrium.solve import NoEquilibriumError, Parameters, solve
from cardrisk.errors import FitError

#: Asset levels and Sobol points.
SIZES = {"quick": (250, 16), "full": (Parameters().grid_size, 200)}
#: Both solvers stop at about this error in the value function.
EPSILON = 1e-8
CALLS = 20


def rewards(y, ws, model):
    consumption = np.maximum(model.eta * (ws + y), y)
    leisure = np.minimum((1 - model.eta) * (ws + y) / ws, 1)
    return (consumption**model.eta * leisure ** (1 - model.eta)) ** (1 - model.sigma) / (1 - model.sigma)


def discrete_problem(model):
    """The same problem as sparse state-action pairs, with only the possible states and feasible actions."""
    possible = np.ones((2, 3, len(model.b)), bool)
    possible[:, FLAGGED, : model.zero] = False
    state = possible.cumsum().reshape(possible.shape) - 1
    clean, filed = np.array([1 - model.pi_x, model.pi_x, 0]), np.array([0, 0, 1.0])
    blocks = []

    def add(s, k, node, action, reward, target, status):
        probabilities = np.outer(model.pi_s[s], status)
        s_next, k_next = probabilities.nonzero()
        columns = state[s_next, k_next, target[:, None]].astype(np.int32)
        starts = np.arange(len(node) + 1, dtype=np.int32) * len(s_next)
        entries = (np.tile(probabilities[s_next, k_next], len(node)), columns.ravel(), starts)
        Q = sparse.csr_matrix(entries, (len(node), possible.sum()))
        blocks.append((state[s, k, node], action, reward, Q))

    for s, k in np.ndindex(2, 3):
        y = model.m[k][:, None] - model.b
        node, action = ((y > -model.ws[s]) & possible[s, k] & possible[s, k, :, None]).nonzero()
        reward = rewards(y[node, action], model.ws[s], model)
        if k == FLAGGED:
            add(s, k, node, action, reward - model.c_z, action, model.rho * clean + (1 - model.rho) * filed)
        else:
            add(s, k, node, action, reward, action, clean)
            every = np.ones(len(model.b), int)
            add(
                s,
                k,
                every.cumsum() - 1,
                every * len(every),
                every * model.u_file[s],
                every * model.zero,
                filed,
            )
    states, actions, R = (np.concatenate(column) for column in list(zip(*blocks, strict=True))[:3])
    order = np.argsort(states, kind="stable")
    Q = sparse.vstack([block[3] for block in blocks], format="csr")[order]
    return DiscreteDP(R[order], Q, model.beta, states[order], actions[order]), possible


def fastest_discrete(problem):
    """Its best method, without the time to build the problem. Plain value iteration is far behind these."""
    methods = {
        "policy iteration": {"method": "pi"},
        **{f"modified policy iteration, k = {k}": {"method": "mpi", "k": k} for k in (10, 20, 50, 100)},
    }
    runs = {
        name: timed(f"DiscreteDP, {name}", lambda how=how: problem.solve(epsilon=EPSILON, **how), 3)
        for name, how in methods.items()
    }
    return min(runs.items(), key=lambda run: run[1].seconds)


def per_call(label, work):
    return timed(f"{CALLS} {label}", lambda: [work() for _ in range(CALLS)], 5).seconds / CALLS


def sobol_outcomes(benchmark, points):
    """Within 25% of the benchmark's stigma, expense, two costs and years of exclusion."""
    names, outcomes = ("stigma", "expense_size", "fixed_cost", "loan_cost"), Counter()
    for *factors, years in 0.75 + 0.5 * qmc.Sobol(5, seed=0).random(256)[:points]:
        changes = {name: getattr(benchmark, name) * f for name, f in zip(names, factors, strict=True)}
        changes["flag_exit_prob"] = benchmark.flag_exit_prob / years
        try:
            solve(Parameters(grid_size=benchmark.grid_size, **changes))
            outcomes["verified"] += 1
        except NoEquilibriumError:
            outcomes["no equilibrium, with a reason"] += 1
        except FitError:
            outcomes["did not converge"] += 1
    return outcomes


def main():
    size = chosen_size(__doc__)
    nodes, points = SIZES[size]
    p = Parameters(grid_size=nodes)
    prices = solve(p).economy.prices
    discrete_problem(build_model(Parameters(grid_size=50), prices))[0].solve("mpi")
    problem, possible = discrete_problem(build_model(p, prices))
    with threadpool_limits(1):
        method, baseline = fastest_discrete(problem)
        cold = per_call("cold household solves", lambda: solve_households(p, prices))
        whole = per_call("equilibria", lambda: solve(p).summary())
        start = time.perf_counter()
        outcomes = sobol_outcomes(p, points)
        sweep = time.perf_counter() - start
    # Saving between the nodes, which DiscreteDP cannot do, is worth a little more and never less.
    gain = solve_households(p, prices).v[possible] / -baseline.result.v + 1
    assert gain.min() > -1e-8 and gain.max() < 100 / nodes**2, (gain.min(), gain.max())
    note = f"{1000 * cold:.1f} ms; {nodes} asset levels; {method}; values agree to {gain.max():.0e}"
    comparisons = [
        Comparison("Cold household solve against DiscreteDP", cold, baseline.seconds, 20, note),
        Comparison(
            "Verified equilibrium against 15 cold household solves",
            whole,
            15 * cold,
            1,
            f"{1000 * whole:.0f} ms, or {whole / cold:.1f} cold solves",
        ),
    ]
    report("The equilibrium of credit limits and bankruptcy, on one core", size, comparisons)
    settled = 1 - outcomes["did not converge"] / points
    print(
        f"\n{points} Sobol points in {sweep:.1f} s: {dict(outcomes)}. {settled:.1%} settled, "
        f"against a target of 95%: {'met' if settled >= 0.95 else 'missed'}."
    )


if __name__ == "__main__":
    main()
