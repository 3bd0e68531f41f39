# One image for the driver, the Ray nodes and the MLflow server. Build it from the repository's root:
#   docker build -f docker/Dockerfile -t raydsge .
# Another BASE must be Debian or Ubuntu, with no user 1000, and a python3 of 3.11 or later that can make a venv.
ARG BASE=python:3.11-slim-bookworm
FROM ${BASE}

ENV RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled: \
    RAY_ENABLE_UV_RUN_RUNTIME_ENV=0 \
    MLFLOW_DISABLE_TELEMETRY=true \
    DO_NOT_TRACK=true \
    MLFLOW_MODEL_CATALOG_URI="" \
    MLFLOW_ENABLE_AI_GATEWAY=false \
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

ENV PATH=/opt/raydsge/bin:$PATH LANG=C.UTF-8

# The launcher's head sets up its workers with ssh and rsync. tmux keeps a run going when its terminal is lost.
# KubeRay's older probes call wget. The launcher uses login shells, in which /etc/profile resets the PATH.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client rsync tmux wget \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/raydsge \
    && echo 'PATH=/opt/raydsge/bin:$PATH' > /etc/profile.d/raydsge.sh

# The same as rayVersion in kuberay.yaml. The libraries have a layer of their own, which outlasts a change of code.
ARG RAY_VERSION=2.61.0
COPY pyproject.toml /src/
RUN python -c "import tomllib; p = tomllib.load(open('/src/pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies']['cluster'], sep='\n')" > /src/requirements.txt \
    && pip install --no-cache-dir --requirement /src/requirements.txt "ray[default]==${RAY_VERSION}"

COPY README.md /src/
COPY conf /src/conf
COPY raydsge /src/raydsge
COPY docker/portable_kernels.py docker/warm_up.py /opt/raydsge/
# pip compiles what it installs to bytecode, but a base may come without that of Python's own library.
RUN pip install --no-cache-dir --no-deps /src && rm -rf /src \
    && packages=$(python -c "import site; print(site.getsitepackages()[0])") \
    && mv /opt/raydsge/portable_kernels.py "$packages" \
    && echo 'import portable_kernels' > "$packages/portable_kernels.pth" \
    && python -m compileall -q -x '/(tests?|site-packages)/' "$(python -c 'import os; print(os.path.dirname(os.__file__))')" \
    && OMP_NUM_THREADS=1 python /opt/raydsge/warm_up.py \
    && rm -rf /root/.cache /tmp/*

COPY docker/stop_runs.py /opt/raydsge/
RUN useradd --create-home --uid 1000 --shell /bin/bash ray
USER 1000
# The launcher mounts Ray's token under the HOME that it finds here, or else under /root.
ENV HOME=/home/ray
# Without that file, Ray asks the cloud providers' metadata services where it is. matplotlib lists the fonts.
RUN echo '{}' > ~/ray_bootstrap_config.yaml \
    && mkdir ~/work ~/artifacts ~/.ray \
    && python -c "import matplotlib.font_manager"
WORKDIR /home/ray/work

CMD ["python", "-m", "raydsge", "--help"]
