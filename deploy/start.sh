#!/usr/bin/env bash
# One part of a standalone Spark cluster, in a container or on loopback:
#   start.sh master | worker | submit [SPARK OPTIONS] JOB.py … | health master|worker
# NETEXP_MASTER is the master's host and port, and NETEXP_HOST the name of this machine.
set -euo pipefail

master="${NETEXP_MASTER:-master:7077}"
host="${NETEXP_HOST:-$(hostname -i | cut -d' ' -f1)}"
worker_port="${NETEXP_WORKER_PORT:-7078}"
web_port="${NETEXP_WEB_PORT:-8080}"
profile="$(cd "$(dirname "$0")/.." && pwd)/conf/standalone.conf"
role="${1:-}"
shift || true

case "$role" in
  master)
    exec spark-class org.apache.spark.deploy.master.Master --properties-file "$profile" \
      --host "${master%:*}" --port "${master##*:}" --webui-port "$web_port" "$@"
    ;;
  worker)
    # Spark reads the cores and memory from SPARK_WORKER_CORES and SPARK_WORKER_MEMORY.
    exec spark-class org.apache.spark.deploy.worker.Worker --properties-file "$profile" \
      --host "$host" --port "$worker_port" --webui-port "$web_port" \
      --work-dir "${NETEXP_WORK:-$HOME/work}" "$@" "spark://$master"
    ;;
  submit)
    exec spark-submit --properties-file "$profile" --master "spark://$master" \
      --conf "spark.driver.host=$host" "$@"
    ;;
  health)
    [ "${1:-}" = master ] && address="$master" || address="$host:$worker_port"
    exec 3<> "/dev/tcp/${address%:*}/${address##*:}"
    ;;
  *)
    echo "Usage: $0 master | worker | submit JOB.py … | health master|worker" >&2
    exit 2
    ;;
esac
