"""What is worked out once, when a fit ends."""

from dataclasses import dataclass

from epishift.sampler.posterior import Posterior
from epishift.service.plan import FitPlan
from epishift.service.results import chains
from epishift.service.schemas.notice import Notice


@dataclass(frozen=True)
class Summary:
    warnings: list[Notice]  # to follow the plan's own, on the job
    tables: dict[str, bytes]  # the default results, by name


def summarise(plan: FitPlan, posterior: Posterior) -> Summary:
    tables = {"evidence": chains.evidence(posterior), "diagnostics": chains.diagnostics(posterior)}
    return Summary([], {name: table.to_bytes() for name, table in tables.items()})
