"""Files in and out: maps, tables, matrices, SACC and the cache."""
