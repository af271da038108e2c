"""The values of `--engine`. The help shows them, so this module imports nothing."""

AUTO, SPARK, EMBEDDED = ENGINES = "auto", "spark", "embedded"

ENGINE_ATTRIBUTE = "_netexp_engine"  # the attribute of a Connect session that holds its engine
