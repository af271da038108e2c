"""The jobs: the commands that write a run folder, and that a pipeline can have as steps."""

from netexp_spark.cli import (
    analyze,
    assign,
    cluster,
    design,
    egonets,
    fdsm,
    generate,
    simulate,
    stats,
    suggest,
)

JOBS = {
    "design": design,
    "cluster": cluster,
    "assign": assign,
    "simulate": simulate,
    "analyze": analyze,
    "egonets": egonets,
    "suggest": suggest,
    "generate": generate,
    "stats": stats,
    "fdsm": fdsm,
}
