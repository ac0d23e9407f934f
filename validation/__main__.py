"""python -m validation [NAME ...] runs the named checks, or all, and prints their tables.

The exit status is 0 if all passed, 1 if any failed, and 2 if none failed but some were skipped.
"""

import sys
import time
from importlib import import_module

from validation import Skipped

CHECKS = (
    "invariance",
    "calibration",
    "seeds",
    "references",
    "paper",
    "surveillance",
    "panel",
    "rt",
    "today",
    "signals",
    "changes",
    "warnings",
    "wild_values",
    "late",
    "hubs",
    "states",
    "forecasts",
    "planning",
    "interventions",
    "readers",
    "kills",
)


def run(checks):
    """Run each function of `checks`, by name, print how all ended, and return the exit status."""
    outcomes = {"Passed": [], "Skipped": [], "Failed": []}
    for name, check in checks.items():
        print(f"\n## {name}\n", flush=True)
        started = time.monotonic()
        try:
            outcome = "Passed" if check() else "Failed"
        except Skipped as reason:
            print(f"\nSkipped: {reason}")
            outcome = "Skipped"
        print(f"\n{outcome} in {time.monotonic() - started:.0f} s.", flush=True)
        outcomes[outcome].append(name)
    print()
    for outcome, names in outcomes.items():
        print(f"{outcome}: {', '.join(names) or 'none'}")
    return 1 if outcomes["Failed"] else 2 if outcomes["Skipped"] else 0


if __name__ == "__main__":
    names = sys.argv[1:] or CHECKS
    if not set(names) <= set(CHECKS):
        sys.exit(f"Choose among: {', '.join(CHECKS)}")
    sys.exit(run({name: import_module(f"validation.{name}").main for name in names}))
