"""python -m validation [NAME ...] runs the named checks, or all, and prints their tables."""

import sys
from importlib import import_module

CHECKS = (
    "invariance",
    "calibration",
    "references",
    "paper",
    "surveillance",
    "forecasts",
    "interventions",
)

if __name__ == "__main__":
    names = sys.argv[1:] or CHECKS
    if not set(names) <= set(CHECKS):
        sys.exit(f"Choose among: {', '.join(CHECKS)}")
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if not import_module(f"validation.{name}").main():
            failed.append(name)
    sys.exit(f"\nFailed: {', '.join(failed)}" if failed else 0)
