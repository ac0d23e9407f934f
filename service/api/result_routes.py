"""The result routes."""

from fastapi import APIRouter

router = APIRouter()
