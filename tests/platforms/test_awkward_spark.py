"""An ASCII locale and full disks, on Spark. Each case starts a JVM, which is too slow for CI."""

import pytest

from tests.engine import test_awkward_machines as awkward
from tests.processes import QUICK_JAVA

pytestmark = [*awkward.pytestmark, pytest.mark.java]

run, assign = awkward.run, awkward.assign
test_an_ascii_locale = awkward.test_an_ascii_locale_takes_accents_in_paths_and_options
test_a_full_disk_is_named = awkward.test_a_full_disk_is_named


@pytest.fixture
def options():
    return "--master=local[1]", f"--conf=spark.driver.extraJavaOptions={QUICK_JAVA}"
