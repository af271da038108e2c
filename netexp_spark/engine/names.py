"""The values of `--engine`. Light to import, as the help shows them."""

AUTO, SPARK, EMBEDDED = ENGINES = "auto", "spark", "embedded"
