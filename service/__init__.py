"""The service: the Ray cluster, the scheduler, the database, the HTTP API and the page."""
