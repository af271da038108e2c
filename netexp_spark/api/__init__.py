"""Public functions that take a run folder as well as tables, and so need both `io` and a job."""
