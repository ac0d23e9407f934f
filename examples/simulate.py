"""Write outbreak.json and outbreak.csv: a simulated town whose transmission falls by 75%.

Run it from the project's root: .venv/bin/python examples/simulate.py
"""

import datetime as dt
import json
from pathlib import Path

from epishift.service.ingest import parse_request, run_simulation
from epishift.service.schemas.requests import SimulationRequest

POPULATION = 400_000
START = dt.date(2024, 2, 5)  # a Monday
DAYS_BEFORE, DAYS_AFTER = 28, 28
SIMULATION = {
    "steps": DAYS_BEFORE + DAYS_AFTER,
    "regimes": [1] * DAYS_BEFORE + [2] * DAYS_AFTER,
    "parameters": {
        "alpha": 1 / 3,
        "beta": 0.5,
        "gamma": 0.2,
        "dispersion": 80,
        "kappa": POPULATION,
        "identification": [0.25],
        "modifiers": [1, 0.25],
        "weekday": [1.15, 1.1, 1.1, 1.05, 1.05, 0.85, 0.7],
    },
    "initial_state": [0.9992, 0.0004, 0.0004, 0],
    "measure": "incidence",
    "population": POPULATION,
    "imports": 0.5,
    "seed": 1,
}


def main() -> None:
    rows = run_simulation(parse_request(SimulationRequest, SIMULATION)).rows
    counts = [int(row.value) for row in rows]
    dates = [str(START + dt.timedelta(row.t - 1)) for row in rows]
    request = {
        "name": "Simulated outbreak",
        "series": {
            "measure": "incidence",
            "population": POPULATION,
            "values": counts,
            "dates": dates,
        },
        "model": {"regimes": 2},
        "sampler": {"seed": 1},
        "interventions": [{"name": "Gatherings banned", "date": dates[DAYS_BEFORE - 3]}],
    }
    folder = Path(__file__).parent
    fields = ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in request.items())
    (folder / "outbreak.json").write_text(f"{{\n{fields}\n}}\n")
    lines = [f"{date},{count}\n" for date, count in zip(dates, counts, strict=True)]
    (folder / "outbreak.csv").write_text("".join(["date,new_cases\n", *lines]))


if __name__ == "__main__":
    main()
