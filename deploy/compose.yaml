# The whole nightly stack on one host. docs/operations.md lists the variables; no secret has a default.
# docker compose build && docker compose up
name: varcore

x-varcore: &varcore
  image: varcore:0.1.0
  pull_policy: never
  read_only: true
  tmpfs: ["/home/varcore:uid=10001", /tmp]
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-s3: &s3
  AWS_ENDPOINT_URL: http://objects:8333
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?choose an access key}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?choose a secret key}

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    healthcheck: { test: [CMD, pg_isready, -U, prefect], interval: 5s, retries: 20 }
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [inside]

  prefect:
    <<: *varcore
    build: { context: .., dockerfile: deploy/Dockerfile }  # for all services of that image
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?}@database/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?choose user:password}
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 40
    depends_on: { database: { condition: service_healthy } }
    ports: ["127.0.0.1:4200:4200"]
    networks: [inside, host-facing]

  objects:
    image: chrislusf/seaweedfs:4.18
    restart: unless-stopped
    # Only its S3 gateway listens outside the container. A bucket is made by its first object.
    command: [server, -s3, -volume.max=200, -master.volumeSizeLimitMB=1024, -dir=/data, -ip=127.0.0.1, -s3.ip.bind=0.0.0.0, -s3.port.iceberg=0]
    environment:
      AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?}
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?}
    healthcheck: { test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/status"], interval: 5s, retries: 20 }
    volumes: ["objects:/data"]
    ports: ["127.0.0.1:8333:8333"]
    networks: [inside, host-facing]

  scheduler:
    <<: *varcore
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    networks: [inside]

  worker:
    <<: *varcore
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 3GiB, --no-dashboard]
    environment: *s3
    deploy: { replicas: 2 }
    depends_on: [scheduler]
    networks: [inside]

  nightly:
    <<: *varcore
    command:
      - varcore
      - serve
      - /inputs/run.toml
      - --name=nightly
      - --cron=${CRON:-30 19 * * 1-5}
      - --timezone=${TIMEZONE:-UTC}
      - --scheduler=tcp://scheduler:8786
    environment:
      <<: *s3
      VARCORE_STORE: s3://varcore/store
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?}
    volumes: ["${INPUTS:?name the folder that holds run.toml}:/inputs:ro"]
    depends_on:
      prefect: { condition: service_healthy }
      objects: { condition: service_healthy }
      worker: { condition: service_started }
    networks: [inside]

networks:
  inside: { internal: true }
  host-facing: {}

volumes:
  database: {}
  objects: {}
