FROM python:3.11.13-slim-bookworm AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
ENV UV_PROJECT_ENVIRONMENT=/opt/valuation UV_PYTHON_DOWNLOADS=never UV_LINK_MODE=copy
COPY pyproject.toml uv.lock README.md ./
RUN uv sync --frozen --no-dev --extra dask --no-install-project
COPY valuation valuation
COPY flows flows
COPY migrations migrations
RUN uv sync --frozen --no-dev --extra dask --no-editable

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/valuation /opt/valuation
# A new volume takes the owner of the folder that it is mounted on.
RUN useradd --create-home --uid 1000 valuation \
    && install -d -o valuation -g valuation /close /var/lib/prefect /var/lib/superset \
    /var/cache/numba
ENV PATH=/opt/valuation/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/numba \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER valuation
WORKDIR /close
RUN valuation compile
CMD ["valuation", "--help"]
