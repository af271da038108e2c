# A standalone Spark cluster with netexp installed. `make cluster-demo` runs the demo on it.
#   docker compose up --detach --scale worker=4
#   docker compose run --rm submit deploy/start.sh submit jobs/cluster.py /shared/edges.csv --out /shared/run

x-spark: &spark
  build: .
  init: true
  user: spark
  volumes:
    - shared:/shared

x-checks: &checks
  interval: 5s
  timeout: 3s
  retries: 24

x-after-master: &after-master
  master:
    condition: service_healthy

services:
  master:
    <<: *spark
    command: [deploy/start.sh, master]
    hostname: master
    ports:
      # Spark asks for no password, so only this machine may see its web UI.
      - "127.0.0.1:8080:8080"
    healthcheck:
      <<: *checks
      test: [CMD, deploy/start.sh, health, master]

  worker:
    <<: *spark
    command: [deploy/start.sh, worker]
    depends_on: *after-master
    environment:
      SPARK_WORKER_CORES: "${WORKER_CORES:-1}"
      SPARK_WORKER_MEMORY: "${WORKER_MEMORY:-2g}"
    deploy:
      replicas: 2
    healthcheck:
      <<: *checks
      test: [CMD, deploy/start.sh, health, worker]

  submit:
    <<: *spark
    command: [deploy/start.sh, submit, jobs/doctor.py]
    depends_on: *after-master
    profiles: [submit]

volumes:
  shared:
