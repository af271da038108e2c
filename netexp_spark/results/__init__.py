"""From a job's result to what people see of it, for the command line and for Python alike."""
