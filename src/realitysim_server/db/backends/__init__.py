"""The database backends, which hold all code that differs between SQLite and PostgreSQL."""
