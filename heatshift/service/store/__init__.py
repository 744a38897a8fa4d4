"""The service's database, and the series that it keeps in memory."""
