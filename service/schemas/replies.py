"""The replies of the two routes that start no job: previews and simulations."""

import datetime as dt

from pydantic import BaseModel, Field

from epishift.sampler.model import Measure
from epishift.service.schemas.model import ResolvedModel
from epishift.service.schemas.notice import Notice
from epishift.service.schemas.series import Step


class PreviewRow(BaseModel):
    t: int = Field(examples=[1])
    date: dt.date | None = Field(description="The step's first day.", examples=["2024-03-01"])
    value: float | None = Field(description="In the input's units; null is missing.", examples=[12])


class Preview(BaseModel):
    """The series exactly as it would be fitted."""

    rows: list[PreviewRow]
    measure: Measure
    step: Step
    series_sha256: str = Field(description="The same as on a job that fits this series.")
    warnings: list[Notice]
    model: ResolvedModel | None = Field(
        description="Null when the series lacks a population or any case; a warning says which."
    )


class SimulationRow(BaseModel):
    t: int = Field(examples=[1])
    value: float = Field(description="In persons if a population was given.", examples=[12])
    regime: int = Field(examples=[1])
    S: float = Field(examples=[0.999])
    E: float = Field(examples=[0.0005])
    I: float = Field(examples=[0.0005])
    R: float = Field(examples=[0])


class Simulated(BaseModel):
    """A simulated series with its true regimes and states."""

    rows: list[SimulationRow]
    seed: int
    substeps: int
