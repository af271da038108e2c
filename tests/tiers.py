"""The tiers of tests, and what each of them runs on Spark.

`pytest --tier NAME` chooses one. Each tier includes those before it.

quick      On the embedded engine, every test that is not marked `slow` or `very_slow`.
           On Spark, those of them that are marked `ON_SPARK`, and so run nowhere else.
full       Adds the tests that are marked `slow`. On Spark it adds `FULL_ON_SPARK`. CI runs it.
platforms  Adds the tests that are marked `very_slow`. On Spark it adds every test that takes a
           session and is not marked `ON_EMBEDDED`, but of the recorded cases only `CASES_ON_SPARK`.

Spark Connect has the same lists as Spark, and `ON_CONNECT` in place of `ON_SPARK`.
"""

TIERS = ("quick", "full", "platforms")
FIRST_TIER_OF_MARKER = {"slow": "full", "very_slow": "platforms"}

_RECORDED = "tests/golden/test_golden.py::test_the_rows_are_those_recorded[{}]"

# At least one recorded case of each job. `pytest -m every_job` selects these, which is all that
# most other versions of Spark run.
EVERY_JOB = [
    _RECORDED.format("sharded"),  # every step of multilevel, in fewer sweeps than its other cases
    _RECORDED.format("epsnet-integers-spread"),
    _RECORDED.format("nomas-strings-spread"),
    _RECORDED.format("design-strings"),  # spread out, it would only repeat the clusterings above
    _RECORDED.format("blocked-strings"),
    _RECORDED.format("ramp"),
    _RECORDED.format("simulate-integers"),
    _RECORDED.format("decision"),
    _RECORDED.format("buyers"),
    # This takes every step that the case `analyze` does.
    "tests/golden/test_golden.py::test_sharded_units_give_the_same_analysis[directed]",
    _RECORDED.format("egonets-strings"),
    _RECORDED.format("suggest-integers"),
    _RECORDED.format("stats-strings-spread"),
    _RECORDED.format("fdsm-strings"),
    _RECORDED.format("abcd"),
    _RECORDED.format("ckb"),
    _RECORDED.format("compare"),
]

# An entry is a folder, a file, a test or one case of a test, as pytest's command line takes them.
FULL_ON_SPARK = [
    *EVERY_JOB,
    _RECORDED.format("market"),  # a two-sided design
    *map(_RECORDED.format, ("communities", "saturations", "strata", "switchback")),
    "tests/engine",
    "tests/graph",
    # Spark's own reader lists, splits and unpacks text files.
    "tests/io/test_edges.py::test_every_line_is_counted_when_bad_rows_are_skipped",
    "tests/io/test_edges.py::test_what_comes_after_the_sample",
    "tests/io/test_edges.py::test_quoted_line_breaks_where_the_file_is_split",
    "tests/io/test_edges.py::test_compression_is_told_from_the_content",
    "tests/io/test_edges.py::test_a_file_cut_short_after_the_sample_is_refused",
    "tests/io/test_edges.py::test_odd_file_names",
    "tests/io/test_edges.py::test_folders_and_globs_of_parts",
    # Each engine reads Parquet and ORC itself, and has its own types and its own errors.
    "tests/io/test_typed_edges.py",
    "tests/io/test_typed_columns.py",
    "tests/io/test_delta.py::test_delta_columns_mapped_by_id",
    "tests/io/test_delta.py::test_delta_with_an_empty_checkpoint_and_a_variant",
    "tests/io/test_lakes.py::test_files_whose_schemas_only_the_engine_can_parse_keep_their_columns",
    "tests/io/test_lakes.py::test_files_are_put_together_by_their_columns_names",
    "tests/io/test_lakes.py::test_partition_values_stay_as_they_are_written",
    # The engines' SQL differs in its casts, regular expressions, times and conditions.
    "tests/io/test_edge_keys.py::test_a_key_that_shares_no_value_with_the_ends",
    "tests/io/test_edge_selection.py::test_where_sees_columns_with_their_natural_types",
    "tests/io/test_exported_values.py::test_numbers_with_signs_separators_and_letters",
    "tests/io/test_exported_values.py::test_whole_numbers_in_scientific_notation",
    "tests/io/test_times.py::test_every_spelling",
]

# The recorded cases that any tier runs on Spark. It takes ten times as long as the embedded engine,
# so each command has one kind of id on each side of --local-limit.
CASES_ON_SPARK = [
    *("multilevel-strings", "multilevel-integers-spread", "sharded", "followers"),
    *("leiden", "communities"),
    *("refresh-integers", "refresh-strings-spread"),
    *("epsnet-strings", "epsnet-integers-spread"),
    *("nomas-integers", "nomas-strings-spread"),
    *("fennel-strings", "fennel-integers-spread"),
    *("ldg-integers", "ldg-strings-spread"),
    *("design-strings", "design-integers-spread", "market"),
    *("blocked-strings", "complete-integers", "two-level-strings", "ramp", "saturations"),
    *("simulate-integers", "rehearsal"),
    *("analyze-strings", "ratio-integers", "logged", "directed", "buyers", "strata"),
    *("decision", "days", "switchback"),
    *("egonets-strings", "suggest-integers"),
    *("stats-integers", "stats-strings-spread"),
    *("fdsm-strings", "related", "excluded", "dated"),
    *("abcd", "overlap", "shaped", "hypergraph", "ckb", "levels", "compare"),
]


def is_selected(item, tier, engine):
    """Whether a run of this tier on this engine has the test."""
    for marker, first in FIRST_TIER_OF_MARKER.items():
        if item.get_closest_marker(marker) and TIERS.index(tier) < TIERS.index(first):
            return False
    if only := item.get_closest_marker("only_on"):
        return engine in only.args
    if engine == "embedded":
        return True
    if "spark" not in item.fixturenames:  # it would do just what it did on the embedded engine
        return False
    return tier == "platforms" or (tier == "full" and is_listed(item.nodeid, FULL_ON_SPARK))


def is_listed(test_id, entries):
    return any(
        test_id == entry or test_id.startswith((f"{entry}/", f"{entry}::", f"{entry}["))
        for entry in entries
    )
