import pytest

from netexp_spark.cli.main import main
from netexp_spark.runtime import secrets
from tests.support import FRIENDS, ON_SPARK

SECRETS = {
    "spark.driver.extraJavaOptions": "-Dx=1 -Djavax.net.ssl.trustStorePassword=swordfish1",
    "spark.hadoop.fs.azure.sas.box.acct.blob.core.windows.net": "sv=2024&sig=swordfish2",
    "spark.executorEnv.DATABASE": "postgresql://app:swordfish3@db/x",
    "spark.our.own": "swordfish4",
    "spark.executor.memory": "2g -Dpassword=swordfish5",
}


@ON_SPARK
def test_only_harmless_settings_are_recorded(netexp):
    settings = SECRETS | {"spark.sql.shuffle.partitions": "3"}
    run = netexp("stats", FRIENDS, *(f"--conf={key}={value}" for key, value in settings.items()))
    assert run.summary["options"]["conf"] == settings | dict.fromkeys(SECRETS, "(hidden)")
    pages = [(run.out / name).read_text() for name in ("summary.json", "report.html")]
    assert "swordfish" not in "".join([*pages, run.stdout, run.stderr])


@pytest.mark.parametrize(
    "arguments",
    [
        ["--conf", "spark.our.own:swordfish"],
        ["--conf", "spark.a=1", "spark.our.own=swordfish"],
        ["--engine", "embedded", "--nodes", "s3a://key:sword/fish@bucket/nodes.csv"],
        ["--engine", "embedded", "--nodes", "wasbs://box@acct/nodes.csv?sv=1&sig=swordfish"],
    ],
)
def test_no_message_repeats_one(netexp, arguments):
    assert "sword" not in netexp("stats", FRIENDS, *arguments).error


def test_a_failure_that_quotes_a_setting_is_scrubbed(monkeypatch, capsys):
    def fail(*_):
        secrets.remember(SECRETS.items())
        raise RuntimeError(
            f"cannot use swordfish1, swordfish2 or {SECRETS['spark.executorEnv.DATABASE']}"
        )

    monkeypatch.setattr("netexp_spark.cli.job.run_on_any_engine", fail)
    assert main(["stats", str(FRIENDS), "--out", "unused"]) == 1
    assert "cannot use (hidden), (hidden) or (hidden)." in capsys.readouterr().err
