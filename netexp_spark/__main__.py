from netexp_spark.cli.main import console

console()
