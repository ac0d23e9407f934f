"""The reference posteriors and real files, read in place from ../shared when it is there."""

import json
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent: it is not distributed with the project")
    return path


def reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())
