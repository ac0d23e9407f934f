import re
from pathlib import Path

import pytest
from pydantic import ValidationError

from epishift.service.settings import Settings
from epishift.service.store.database import Database


def test_lists_are_comma_separated_and_an_empty_variable_is_unset(monkeypatch):
    monkeypatch.setenv("EPISHIFT_API_KEYS", " first, second ,")
    monkeypatch.setenv("EPISHIFT_RETENTION_DAYS", "")
    settings = Settings()
    assert (settings.api_keys, settings.retention_days) == (["first", "second"], None)


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg"])
def test_any_usual_postgresql_url_gets_psycopg(scheme):
    settings = Settings(database_url=f"{scheme}://user:p%40ss@localhost/fits")
    assert settings.database_url == "postgresql+psycopg://user:p%40ss@localhost/fits"


@pytest.mark.parametrize("url", ["fits.db", "sqlite://", "mysql://user:hunter2@localhost/fits"])
def test_a_url_that_cannot_serve_is_refused_without_being_echoed(url):
    with pytest.raises(ValidationError, match="sqlite:///") as refusal:
        Settings(database_url=url)
    assert "hunter2" not in str(refusal.value)


def test_secrets_are_not_printed():
    url = "postgresql://user:hunter2@localhost/fits?password=hunter2"
    settings = Settings(database_url=url, api_keys=["hunter2"], read_keys=["hunter2"])
    assert "hunter2" not in f"{settings!r} {settings} {Database(settings)}"


def test_the_manual_lists_every_setting():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    listed = set(re.findall(r"^\| `EPISHIFT_(\w+)`", manual, re.MULTILINE))
    assert listed == {name.upper() for name in Settings.model_fields} | {"CACHE_DIR"}
