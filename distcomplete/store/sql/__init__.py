"""PostgreSQL and SQLite, through ADBC: a database, a query on it, and a table to replace."""
