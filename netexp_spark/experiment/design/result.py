"""What `design` gives back, and its table of candidates."""

from dataclasses import asdict, dataclass, field

import pyarrow as pa
from pyspark.sql import DataFrame

from netexp_spark.clustering.quality import Quality
from netexp_spark.clustering.result import Clustering
from netexp_spark.experiment.assignment.assignment import Assignment
from netexp_spark.experiment.design.duration import Duration
from netexp_spark.experiment.design.expected_error import Candidate
from netexp_spark.experiment.design.prediction import PredictedError
from netexp_spark.experiment.design.switchbacks import Switching
from netexp_spark.runtime.reported import Reported

_LAUNCH_COLUMNS = ("corrected_std_error", "corrected_mde", "corrected_range")


@dataclass(frozen=True)
class Design(Reported):
    """What `design` chose, beside the other clusterings that it compared."""

    chosen: str  # a name in `candidates`
    quality: Quality  # of the chosen clustering
    candidates: DataFrame
    clusters: DataFrame  # (id, cluster)
    assignment: DataFrame  # (id, cluster, arm)
    blocks: DataFrame | None  # (cluster, block) and any `stratum`, if a baseline or strata set them
    baseline_sd: float | None
    compared: list[Candidate] = field(repr=False)
    clustering: Clustering = field(repr=False)
    randomised: Assignment = field(repr=False)
    least_share: float = 0.5  # the smallest that an arm can have, as at the start of a ramp
    baseline_mean: float | None = None  # unless it is too near 0 for a lift
    metric: str | None = field(default=None, repr=False)
    launch_error: PredictedError | None = None  # of `corrected`, unless the design is too small
    traffic_needed: dict[str, float | None] | None = None  # for `mde`, by estimator
    # By estimator. Each has `std_error`, `mde` and `power`.
    expected: dict[str, Candidate | PredictedError | None] = field(default_factory=dict, repr=False)
    duration: Duration | None = field(default=None, repr=False)  # with a dated baseline
    # For a switchback, whose `assignment` has no arms: (cluster, period, start, end, arm).
    schedule: DataFrame | None = None
    switchings: list[Switching] = field(default_factory=list, repr=False)  # that were compared
    assumed_lift: float | None = field(default=None, repr=False)  # in comparing those

    @property
    def days_needed(self) -> int | None:
        """To detect `mde`, given a dated baseline. None if no length is enough."""
        return self.duration.days_needed if self.duration else None

    @property
    def salt(self) -> str:
        """As it was given, or as it was drawn. It gives the same arms again."""
        return self.randomised.plan.salt


def candidate_row(candidate: Candidate) -> dict[str, object]:
    errors, launch = ("bias", "std_error", "rmse", "mde", "eligible"), candidate.launch
    of_launch = (launch.std_error, launch.mde, candidate.width) if launch else (None,) * 3
    return {
        "name": candidate.name,
        "method": candidate.method,
        **asdict(candidate.quality),
        **{name: getattr(candidate, name) for name in errors},
        **dict(zip(_LAUNCH_COLUMNS, of_launch, strict=True)),
        "least_share": candidate.least_share,
    }


def tabulate_candidates(candidates: list[Candidate]) -> pa.Table:
    """The columns for `corrected` may be null throughout, and must still have a type."""
    table = pa.Table.from_pylist(list(map(candidate_row, candidates)))
    fields = [f.with_type(pa.float64()) if f.name in _LAUNCH_COLUMNS else f for f in table.schema]
    return table.cast(pa.schema(fields))
