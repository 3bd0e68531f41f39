# One image for the driver, the Ray nodes and the MLflow server. Build it from the repository's root:
#   docker build -f docker/Dockerfile -t raydsge .
FROM python:3.11-slim-bookworm

# KubeRay's probes call wget, and Ray's cluster launcher copies files with rsync.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY conf /src/conf
COPY raydsge /src/raydsge
RUN pip install --no-cache-dir "/src[cluster]" && rm -rf /src

RUN useradd --create-home --uid 1000 ray
USER 1000
# Without this file, Ray asks the cloud providers' metadata services where it is.
RUN echo '{}' > /home/ray/ray_bootstrap_config.yaml && mkdir /home/ray/work /home/ray/artifacts /home/ray/.ray
WORKDIR /home/ray/work

ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled: \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \
    MLFLOW_DISABLE_TELEMETRY=true \
    DO_NOT_TRACK=true \
    MLFLOW_MODEL_CATALOG_URI="" \
    MLFLOW_ENABLE_AI_GATEWAY=false \
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

CMD ["python", "-m", "raydsge", "--help"]
