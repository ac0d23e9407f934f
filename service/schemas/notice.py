"""A warning on a job or a result."""

from pydantic import BaseModel, Field


class Notice(BaseModel):
    """Something the user should know before trusting the numbers."""

    code: str = Field(description="Stable, for programs to match.", examples=["not_converged"])
    detail: str = Field(description="What was found, and what to do about it.")
