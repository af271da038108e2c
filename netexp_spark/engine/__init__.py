"""The seam between the jobs and what runs them. Only this package knows which engine that is."""
