"""A small client for the epishift service.

with Client("http://localhost:8000") as client:
    job = client.fit({"series": {"measure": "incidence", "population": 5e6}}, file="cases.csv")
    frame = pandas.DataFrame(client.rows(job, "reproduction"))
"""

from epishift.client.client import Client
from epishift.client.errors import (
    ApiError,
    EpishiftError,
    JobFailed,
    NotConvergedWarning,
    Unreachable,
)
from epishift.client.job import Job, Notice, Progress

__all__ = [
    "ApiError",
    "Client",
    "EpishiftError",
    "Job",
    "JobFailed",
    "NotConvergedWarning",
    "Notice",
    "Progress",
    "Unreachable",
]
