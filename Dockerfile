FROM python:3.11-slim-bookworm

# Spark's scripts need ps.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/netexp
COPY . .
RUN pip install --no-cache-dir . \
    && useradd --create-home --uid 1000 spark \
    && install -d -o spark -g spark /shared

# The install is read-only to this user, so compiled kernels are cached in its home.
USER spark
RUN netexp jars

CMD ["deploy/start.sh", "master"]
