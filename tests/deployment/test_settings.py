import os
import shutil
import subprocess

import pytest
import yaml

from netexp_spark.cli.main import COMMANDS, main
from tests.support import ROOT, lacking


def test_compose_accepts_the_file_and_it_is_locked_down():
    for compose in (["docker", "compose"], ["docker-compose"]):
        if (
            shutil.which(compose[0])
            and not subprocess.run([*compose, "version"], capture_output=True).returncode
        ):
            break
    else:
        lacking("Docker Compose")
    command = [*compose, "--profile", "submit", "config"]
    services = yaml.safe_load(subprocess.check_output(command, cwd=ROOT))["services"]
    assert {name: service["user"] for name, service in services.items()} == dict.fromkeys(
        ("master", "worker", "submit"), "spark"
    )
    assert all(service["command"][0] == "deploy/start.sh" for service in services.values())
    assert all("healthcheck" in services[name] for name in ("master", "worker"))
    [port] = [port for service in services.values() for port in service.get("ports", [])]
    assert "127.0.0.1" in str(port)


@pytest.mark.parametrize("name", [*COMMANDS, "generate"])
def test_every_help_has_an_example(name, capsys):
    with pytest.raises(SystemExit):
        main([*name.split(), "--help"])
    assert f"netexp {name}" in capsys.readouterr().out.partition("\nexample")[2]


def test_the_doctor_names_each_fault_and_its_remedy(monkeypatch, capsys):
    monkeypatch.setenv("JAVA_HOME", os.devnull)
    monkeypatch.setenv("NETEXP_JARS", os.devnull)
    assert main(["doctor", "--engine", "spark"]) == 1
    java, jars = capsys.readouterr().out.splitlines()
    assert java.startswith("FAILED  Java") and "Install Java 17" in java
    assert jars.startswith("FAILED  GraphFrames") and "unset NETEXP_JARS" in jars
