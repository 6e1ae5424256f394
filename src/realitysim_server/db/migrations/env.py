"""Alembic's entry point. It runs inside the transaction that `Database` passes to it."""

from alembic import context

if (config := getattr(context, "config", None)) is not None:
    context.configure(connection=config.attributes["connection"], transactional_ddl=True)
    context.run_migrations()
