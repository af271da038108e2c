"""The option that `assign` and `design` have for replacing a run whose arms may be in use."""

from dataclasses import dataclass
from typing import Annotated

from netexp_spark.cli.settings import JobOptions
from netexp_spark.runtime.errors import InputError
from netexp_spark.runtime.options import Switch


@dataclass(frozen=True, kw_only=True)
class ReassignOptions(JobOptions):
    title = "every job"

    reassign: Annotated[
        bool, Switch("let --overwrite move the nodes of a run with the same salt to other arms")
    ] = False

    def check(self) -> None:
        super().check()
        if self.reassign and not self.overwrite:
            raise InputError("--reassign is about the run that is replaced. Give --overwrite too.")
