# One image for the Prefect server, the Dask scheduler and workers, and the served flow.
# It writes only to /home/varcore and /tmp, so the rest may be read-only.
# Build it from the repository's root: docker build -f deploy/Dockerfile -t varcore:0.1.0 .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY varcore varcore
COPY storage storage
COPY flows flows
RUN python -m venv /opt/varcore \
    && /opt/varcore/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.12-slim
RUN useradd --uid 10001 --create-home varcore
COPY --from=build /opt/varcore /opt/varcore
ENV PATH=/opt/varcore/bin:$PATH \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    HOME=/home/varcore \
    NUMBA_CACHE_DIR=/home/varcore/numba \
    PREFECT_UI_STATIC_DIRECTORY=/home/varcore/ui
USER 10001
WORKDIR /home/varcore
CMD ["varcore", "--help"]
