"""The report routes."""

from fastapi import APIRouter

router = APIRouter()
