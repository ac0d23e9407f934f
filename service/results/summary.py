"""What is worked out once, when a fit ends, so that most requests never load its draws."""

from dataclasses import dataclass

from epishift.sampler.posterior import Posterior
from epishift.service.plan import FitPlan
from epishift.service.results import chains, history
from epishift.service.results.bands import DEFAULT_LEVEL
from epishift.service.results.change_points import change_points
from epishift.service.results.findings import fit_findings
from epishift.service.results.fit import Fit
from epishift.service.results.forecast import forecast
from epishift.service.results.interventions import DEFAULT_WINDOW_DAYS, interventions
from epishift.service.results.observations import fitted
from epishift.service.results.table import Table
from epishift.service.results.warnings import fit_warnings
from epishift.service.schemas.notice import Notice

# A request whose options are all among these is answered from the store.
DEFAULT_OPTIONS = {
    "level": DEFAULT_LEVEL,
    "window_days": DEFAULT_WINDOW_DAYS,
    "horizon": None,
    "regime": None,
}


@dataclass(frozen=True)
class Summary:
    warnings: list[Notice]  # to follow the plan's own, on the job
    tables: dict[str, bytes]  # the default results, by name


def summarise(plan: FitPlan, posterior: Posterior) -> Summary:
    fit = Fit(plan, posterior)
    stored = {name: table.to_bytes() for name, table in default_tables(fit).items()}
    return Summary(fit_warnings(fit), stored)


def default_tables(fit: Fit, level: float = DEFAULT_LEVEL) -> dict[str, Table]:
    """Each result that needs no option, under the name of its route."""
    tables = {
        "parameters": chains.parameters(fit, level),
        "regimes": history.regimes(fit),
        "periods": history.periods(fit),
        "states": history.states(fit, level),
        "fitted": fitted(fit, level),
        "reproduction": history.reproduction(fit, level),
        "diagnostics": chains.diagnostics(fit),
        "evidence": chains.evidence(fit),
        "change-points": change_points(fit, level),
        "interventions": interventions(fit, level),
        "forecast": forecast(fit, level),
    }
    return tables | {"findings": fit_findings(fit.series, fit.plan.model.regimes, tables)}


def findings(fit: Fit) -> Table:
    return default_tables(fit)["findings"]
