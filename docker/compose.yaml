# A Ray head, any number of workers, and an MLflow server on PostgreSQL. See docs/deployment.md.
# Ports are published on the host's loopback only.
x-node: &node
  image: raydsge
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  restart: unless-stopped

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_DB: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=mlflow"]
      interval: 3s
      retries: 20

  mlflow:
    <<: *node
    command:
      - bash
      - -c
      - >-
        exec mlflow server --host 0.0.0.0 --port 5000 --workers 1
        --allowed-hosts 'mlflow:5000,localhost:*,127.0.0.1:*'
        --backend-store-uri postgresql+psycopg2://mlflow@postgres/mlflow
        --artifacts-destination ~/artifacts
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
    ports:
      - 127.0.0.1:5000:5000
    volumes:
      - artifacts:/home/ray/artifacts
    depends_on:
      postgres:
        condition: service_healthy

  head:
    <<: *node
    command:
      - bash
      - -c
      - >-
        exec ray start --head --block --port 6379 --node-ip-address "$$(hostname -i)"
        --dashboard-host 0.0.0.0 --num-cpus "$$CPUS" --num-gpus 0 --resources '{"TPU": 0}'
    environment:
      CPUS: ${HEAD_CPUS:-0}
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?Choose a token for Ray}
      RAY_ADDRESS: head:6379
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports:
      - 127.0.0.1:8265:8265
    volumes:
      - work:/home/ray/work
    shm_size: 1gb
    healthcheck:
      test: ["CMD", "ray", "health-check", "--address", "head:6379"]
      interval: 10s
      retries: 20

  worker:
    <<: *node
    command:
      - bash
      - -c
      - >-
        exec ray start --block --address head:6379 --node-ip-address "$$(hostname -i)"
        --num-cpus "$$CPUS" --num-gpus 0 --resources '{"TPU": 0}'
    environment:
      CPUS: ${WORKER_CPUS:-2}
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?Choose a token for Ray}
    shm_size: 1gb
    depends_on:
      head:
        condition: service_healthy

volumes:
  database:
  artifacts:
  work:
