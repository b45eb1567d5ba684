# This stage builds the wheels. gssapi has none for Linux, so it needs a C compiler. Wattcast's own
# wheel has the compiled engine in it, so that a new worker starts in seconds.
FROM python:3.11.13-bookworm AS wheels
COPY . /tmp/source
WORKDIR /tmp/source
RUN pip install --no-cache-dir --constraint constraints.txt --editable '.[wheel]' \
    && wheel=$(python -m tools.wheel /tmp/dist) \
    && pip wheel --no-cache-dir --wheel-dir /wheels --constraint constraints.txt \
        "${wheel}[avro,kerberos,msk,parquet,postgresql]"

FROM python:3.11.13-slim-bookworm
RUN useradd --create-home --uid 10001 wattcast \
    && apt-get update && apt-get install --yes --no-install-recommends libgssapi-krb5-2 \
    && rm -r /var/lib/apt/lists
RUN --mount=from=wheels,source=/wheels,target=/wheels pip install --no-cache-dir --no-index /wheels/*

USER 10001
WORKDIR /home/wattcast
RUN python -c "import shutil, wattcast.demo.sample as demo; shutil.copy(demo.SAMPLE, 'sample.csv.gz')"

# Inside a container, loopback would hide the port from Prometheus.
ENV WATTCAST_HTTP=0.0.0.0:9464
EXPOSE 9464
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["wattcast"]
CMD ["serve"]
