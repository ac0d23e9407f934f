"""R_t from deaths alone, and from cases, admissions and deaths together, beside the known truth."""

import datetime as dt
from collections import defaultdict

import numpy as np

from epishift.service.ingest import parse_request, plan_fit
from epishift.service.results.change_points import change_points
from epishift.service.results.reproduction import reproduction
from epishift.service.schemas.requests import FitRequest
from validation import epidemics, shared_module

SEEDS = (1, 2, 3)
# What is fitted, with the limits on its interval score, its coverage, and that in each scenario.
SETS = {("deaths",): (1.1, 0.88, 0.85), ("cases", "admissions", "deaths"): (0.6, 0.88, 0.0)}
LOCKDOWN_DAY, MOST_DAYS_OFF = 36, 4
SAMPLER = {"seed": 1, "max_seconds": 90}  # on one core


def lockdown_is_found(truth, fit):
    """Prints how far off its date is, and says whether it is near, with no rise before it."""
    day = dt.date.fromisoformat(truth["dates"][LOCKDOWN_DAY - 1])
    likely = [row for row in change_points(fit).rows() if row["probability"] >= 0.5]
    apart = [
        ((dt.date.fromisoformat(str(row["date"])) - day).days, row["direction"]) for row in likely
    ]
    off = min((days for days, way in apart if way == "fall"), key=abs, default=None)
    false_rises = sum(days < MOST_DAYS_OFF and way == "rise" for days, way in apart)
    print(f"The lockdown from deaths: {off} days off, after {false_rises} false rises.")
    return off is not None and abs(off) <= MOST_DAYS_OFF and not false_rises


def main():
    source, passed = shared_module("benchmarks/signals/epidemics.py"), True
    truths = {
        (name, seed): source.epidemic(name, seed) for name in source.SCENARIOS for seed in SEEDS
    }
    rows = []
    for signals, (most_score, least_coverage, least_in_each) in SETS.items():
        requests = [
            source.request(truth, signals) | {"sampler": SAMPLER} for truth in truths.values()
        ]
        fits = epidemics.fit_all([plan_fit(parse_request(FitRequest, each)) for each in requests])
        last, found = (
            source.DAYS - 3 - min(source.SIGNALS[s][0] for s in signals),
            defaultdict(list),
        )
        for ((name, _), truth), fit in zip(truths.items(), fits, strict=True):
            found[name].append(source.score(truth, reproduction(fit, 0.95).rows(), last))
            if name == "lockdown" and len(signals) == 1:
                passed &= lockdown_is_found(truth, fit)
        means = [np.mean(each, axis=0) for each in found.values()]
        _, coverage, score = overall = np.mean(means, axis=0)
        cells = " | ".join("{:.3f}; {:.0%}; {:.2f}".format(*each) for each in (*means, overall))
        converged = f"{sum(fit.posterior.converged for fit in fits)} of {len(fits)}"
        rows.append(f"| {', '.join(signals)} | {cells} | {converged} |")
        passed &= score <= most_score and coverage >= least_coverage
        passed &= min(each[1] for each in means) >= least_in_each
    print("\nEach cell has the error, the 95% coverage and the interval score.\n")
    print(f"| from | {' | '.join(source.SCENARIOS)} | mean | converged |\n" + "|---" * 6 + "|")
    print("\n".join(rows))
    return bool(passed)
