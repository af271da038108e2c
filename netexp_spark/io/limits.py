"""The sizes past which input is refused. docs/input.md lists them."""

MIB = 2**20

LINE_BYTES = MIB
# Text in UTF-16 or UTF-32, or with line breaks inside quotes, cannot be split between tasks.
WHOLE_TEXT_BYTES = 512 * MIB
# Formats that are read on the driver, after unpacking.
DOCUMENT_BYTES = 128 * MIB
DECLARED_NODES = 50_000_000
# A compressed file is refused if its first PROBE_BYTES unpack to PROBE_UNPACKED_BYTES or more.
PROBE_BYTES, PROBE_UNPACKED_BYTES = MIB // 8, 64 * MIB
# Before Spark's reader gets compressed files, they are searched for a huge line, up to these sizes
# in all. The search takes a few seconds at most.
SEARCHED_BYTES = {"gzip": 256 * MIB, "bzip2": 16 * MIB}


def in_mib(size: int) -> str:
    return f"{size // MIB:,} MiB"
