"""A standalone cluster on three hosts, started by the script that the containers use.

Each host has its own network, name and mounts. It can write only to a folder that no other host
sees, and to the store inside it. The hosts reach one another, and nothing else.
"""

import os
import subprocess
import sys
from pathlib import Path

import psutil

from netexp_spark.engine.spark.jars import resolve_jars
from tests.processes import QUICK_JAVA, environment, kill_all, wait_for
from tests.support import ROOT

START = ROOT / "deploy/start.sh"
ADDRESSES = {"master": "10.77.0.1", "one": "10.77.0.2", "other": "10.77.0.3"}
# By default Spark waits for minutes before it gives up on a host that has gone silent.
IMPATIENT = {
    "spark.network.timeout": "25s",
    "spark.network.timeoutInterval": "5s",
    "spark.executor.heartbeatInterval": "4s",
    "spark.shuffle.io.connectionCreationTimeout": "5s",
    "spark.shuffle.io.maxRetries": "0",
}
# The package is copied with its compiled kernels, as each host would have an install of its own.
MOUNTS = """
mount --bind "$private" "$private"
mount --bind "$store" "$private/store"
mount --bind "$private/package" "$package"
mount --bind "$private/hosts" /etc/hosts
mount --rbind "$private" "$folder"
for shared in $(findmnt --noheadings --output TARGET --target /tmp) /; do
  mount -o remount,bind,ro "$shared"
done
hostname "$name"
"""


class Host:
    def __init__(self, *namespaces, script="", **variables):
        self._namespaces = namespaces
        self._holder = psutil.Popen(
            ["unshare", *namespaces, "sh", "-ec", f"{script}\necho ready\nexec sleep infinity"],
            env=os.environ | {key: str(value) for key, value in variables.items()},
            stdout=subprocess.PIPE,
        )
        assert self._holder.stdout.readline() == b"ready\n"
        self.pid = self._holder.pid

    def command(self, *words):
        return ["nsenter", f"--target={self.pid}", *self._namespaces, *map(str, words)]

    def ip(self, *commands):
        subprocess.run(
            self.command("ip", "-batch", "-"), input="\n".join(commands), text=True, check=True
        )

    def close(self):
        kill_all(self._holder)


class Cluster:
    """On every host, `folder` is that host's own, and `store` is shared."""

    def __init__(self, folder):
        self.folder, self.store = folder, folder / "store"
        self.store.mkdir()
        self._hosts, self._daemons = {}, {}

    def start(self):
        self._hosts["switch"] = switch = Host("--net")
        switch.ip("link add lan type bridge", "link set lan up")
        for name, address in ADDRESSES.items():
            self._hosts[name] = host = self._new_host(name)
            switch.ip(
                f"link add to-{name} type veth peer name eth0 netns {host.pid}",
                f"link set to-{name} master lan up",
            )
            host.ip("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up")
            self._start_daemon(name)

    def stop(self):
        for daemon in self._daemons.values():
            kill_all(daemon)
        for host in self._hosts.values():
            host.close()

    def run_on(self, name, *words):
        return subprocess.run(
            self._command(name, *words), env=self._variables(), capture_output=True
        )

    def submit(self, job, *arguments, fault=None, status=0):
        """Returns the driver's output. `fault` is what happens, in which stage, and how late."""
        settings = IMPATIENT | {
            "spark.executor.extraJavaOptions": QUICK_JAVA,
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
            "spark.ui.enabled": "false",
            "spark.log.level": "INFO" if fault else "WARN",
        }
        options = [word for key, value in settings.items() for word in ("--conf", f"{key}={value}")]
        command = START, "submit", "--driver-java-options", QUICK_JAVA, *options, job, *arguments
        driver = self._start("master", command, log := self.folder / "driver.log")
        worker = None
        try:
            if fault:
                worker = self._busy_worker(driver, log, *fault[1:])
                fault[0](self, worker)
            driver.wait(900)
        finally:
            kill_all(driver)
            if worker:
                self._bring_back(worker)
        assert driver.returncode == status, log.read_text()[-6000:]
        return log.read_text()

    def cut_off_a_worker(self, worker):
        self._hosts["switch"].ip(f"link set to-{worker} nomaster")

    def kill_an_executor(self, worker):
        for executor in self._daemons[worker].children():
            kill_all(executor)

    def _bring_back(self, worker):
        """The master refuses a worker while it still counts on an earlier one at that address."""

        def is_forgotten():
            log, address = (self.folder / "master.log").read_text(), ADDRESSES[worker]
            return log.count(f" on {address}:") >= log.count(f"Registering worker {address}:")

        kill_all(self._daemons[worker])
        self._hosts["switch"].ip(f"link set to-{worker} master lan")
        wait_for(is_forgotten)
        self._start_daemon(worker)

    def _busy_worker(self, driver, log, title, tasks):
        """The first to finish so many tasks of the stage. A small graph may be on one alone."""

        def finished(worker):
            logs = (self.folder / worker / "work").glob("app-*/*/stderr")
            return max(logs, key=os.path.getmtime).read_text().count("Finished task")

        def busy():
            return [worker for worker in before if finished(worker) >= before[worker] + tasks]

        wait_for(lambda: title in log.read_text() or driver.poll() is not None)
        before = {worker: finished(worker) for worker in ("one", "other")}
        wait_for(lambda: busy() or driver.poll() is not None)
        is_part_way = "Writing the tables" not in log.read_text() and driver.poll() is None
        assert is_part_way, log.read_text()[-6000:]
        return busy()[0]

    def _new_host(self, name):
        private, package = self.folder / name, ROOT / "netexp_spark"
        for folder in ("store", "tmp"):
            (private / folder).mkdir(parents=True)
        subprocess.run(["cp", "--archive", package, private / "package"], check=True)
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (private / "hosts").write_text("".join(f"{at} {host}\n" for host, at in names.items()))
        places = {
            "private": private,
            "store": self.store,
            "folder": self.folder,
            "package": package,
        }
        return Host("--net", "--mount", "--uts", script=MOUNTS, name=name, **places)

    def _start_daemon(self, name):
        role = "master" if name == "master" else "worker"
        self._daemons[name] = self._start(name, (START, role), self.folder / f"{name}.log")
        wait_for(lambda: self.run_on(name, START, "health", role).returncode == 0)
        if role == "worker":
            wait_for(lambda: "Successfully registered" in (self.folder / f"{name}.log").read_text())

    def _start(self, name, words, log):
        with log.open("w") as output:
            command = self._command(name, *words)
            return psutil.Popen(command, env=self._variables(), stdout=output, stderr=output)

    def _command(self, name, *words):
        return self._hosts[name].command("env", f"--chdir={self.store}", *words)

    def _variables(self):
        variables = environment(
            HOME=str(self.folder),
            TMPDIR=f"{self.folder}/tmp",
            JAVA_TOOL_OPTIONS=f"-Djava.io.tmpdir={self.folder}/tmp -XX:-UsePerfData",
            NETEXP_JARS=str(Path(resolve_jars()[0]).parent),
            SPARK_WORKER_CORES="1",
            SPARK_WORKER_MEMORY="2g",
            SPARK_DAEMON_JAVA_OPTS=QUICK_JAVA,
            PYSPARK_PYTHON=sys.executable,
        )
        return {
            key: value
            for key, value in variables.items()
            if key not in ("PYTHONPATH", "SPARK_LOCAL_IP")
        }
