"""Classic Spark: tables in the JVM, shards as RDDs, and Pregel from GraphFrames."""
