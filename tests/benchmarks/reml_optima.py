"""How often `fit` stops short of the best REML optimum that restarts find, on awkward random designs.

It exits with 1 if more than 2 in 1,000 are a unit short. Usage: python tests/benchmarks/reml_optima.py [FIRST STOP]
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.awkward import best_of_restarts, fit_awkward

RESTARTS = 10

seeds, short, unconverged = range(*map(int, sys.argv[1:] or [20_000, 21_000])), 0, 0
for seed in seeds:
    model = fit_awkward(seed)
    shortfall = model._fit.solution.criterion - best_of_restarts(model, RESTARTS)
    short, unconverged = short + (shortfall > 1), unconverged + (not model.converged)
    if shortfall > 1 or not model.converged:
        print(f"{seed}: {shortfall:.2f} short, converged {model.converged}, {model.plan.formula}", flush=True)
print(f"Of {len(seeds):,} designs, {short} are more than one unit short and {unconverged} did not converge.")
sys.exit(int(short > 0.002 * len(seeds)))
