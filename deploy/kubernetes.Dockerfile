# Spark's own image with netexp in it, for conf/kubernetes.conf. It has not been built.
#   make dist && docker build --file deploy/kubernetes.Dockerfile --tag YOUR-IMAGE dist
# Run `make dist` with the same major version of Spark, so that it takes the right jars.

ARG SPARK=4.1.4
FROM apache/spark:${SPARK}-python3

USER root
COPY requirements.txt *.whl /opt/netexp/
COPY jobs /opt/netexp/jobs
COPY jars /opt/netexp/jars
# The image has PySpark where pip does not see it, so pip must not add another.
RUN pip install --no-cache-dir --requirement /opt/netexp/requirements.txt \
    && pip install --no-cache-dir --no-deps /opt/netexp/*.whl
# Spark's image lacks the connector for s3a://, which must be of the same version as its Hadoop.
RUN cd "$SPARK_HOME/jars" \
    && hadoop="$(basename hadoop-client-api-*.jar .jar)" && cache="$(mktemp -d)" \
    && java -jar ivy-*.jar -cache "$cache" -types jar -confs default \
        -dependency org.apache.hadoop hadoop-aws "${hadoop##*-}" \
        -retrieve '[artifact]-[revision].[ext]' \
    && rm -r "$cache"
USER spark
