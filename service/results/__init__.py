"""From a fit's plan and posterior to the tables and warnings that users read."""

from epishift.service.results.comparison import Candidate, compare
from epishift.service.results.summary import Summary, summarise
from epishift.service.results.table import Table

__all__ = ["Candidate", "Summary", "Table", "compare", "summarise"]
