"""Brings a database's schema up to this version's."""

from importlib import resources

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import ProgrammingError

from epishift.service.errors import Unavailable
from epishift.service.store.database import Database, UnusableDatabase


def migrate(database: Database) -> None:
    """All or nothing, and safe when several instances start together."""
    config = Config()
    folder = str(resources.files("epishift.migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    known = {script.revision for script in scripts.walk_revisions()}
    try:
        # A current schema needs no write, so a full disk does not stop results from being read.
        with database.read() as connection:
            current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise UnusableDatabase(
                f"The database {database} was written by a later version of epishift, or by "
                f"another program (its schema is {current}). Upgrade epishift, or set "
                "EPISHIFT_DATABASE_URL to another database."
            )
        if current != scripts.get_current_head():
            with database.write() as connection:
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
    except ProgrammingError as error:
        raise _cannot_set_up(database, error.orig) from error
    except Unavailable as error:
        # A server may come up later; a file that cannot be opened will not mend itself.
        if database.is_file and "locked" not in str(error.__cause__):
            raise _cannot_set_up(database, error.__cause__) from error
        raise


def _cannot_set_up(database: Database, cause: BaseException | None) -> UnusableDatabase:
    reason = str(cause).partition("\n")[0]
    return UnusableDatabase(
        f"The database {database} cannot be set up: {reason}. Set EPISHIFT_DATABASE_URL to one "
        "that this user can write to, and that no other program uses."
    )
