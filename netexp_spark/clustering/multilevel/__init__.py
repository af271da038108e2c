"""The multilevel partitioner. `scheme` has the method, and `job` runs it on an engine."""
