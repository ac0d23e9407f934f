"""Runs the revisions in the transaction that `epishift.service.store.migrate` has opened."""

from alembic import context

from epishift.service.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
)
context.run_migrations()
