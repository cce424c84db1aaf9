# The scheduled close on PostgreSQL. Copy .env.example to .env first; see docs/deployment.md.
name: ltc-valuation

x-valuation: &valuation
  build: .
  init: true
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

# The driver takes the password from PGPASSWORD, so no URL holds it and it needs no escaping.
x-database: &database
  VALUATION_DB: postgresql://valuation@postgres:5432/valuation
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}

x-checked: &checked
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 120s

services:
  postgres:
    image: postgres:17.6-bookworm
    user: postgres
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: valuation
      POSTGRES_DB: valuation
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    ports: ["127.0.0.1:${POSTGRES_PORT:-5432}:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checked
      # By TCP, which the server that initialises the database does not answer.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, valuation]

  prefect:
    <<: *valuation
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_HOME: /var/lib/prefect
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:${PREFECT_PORT:-4200}/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /var/lib/prefect/ui
    ports: ["127.0.0.1:${PREFECT_PORT:-4200}:4200"]
    volumes: ["prefect:/var/lib/prefect"]
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:4200/api/health')

  migrate:
    <<: *valuation
    command: valuation db upgrade
    restart: "no"
    environment: *database
    depends_on:
      postgres: { condition: service_healthy }

  close:
    <<: *valuation
    command: valuation serve close.toml
    stop_grace_period: 60s
    environment:
      <<: *database
      POLICY_DB: ${POLICY_DB:-}
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_UI_URL: http://127.0.0.1:${PREFECT_PORT:-4200}
      PREFECT_RUNNER_SERVER_ENABLE: "true"
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
    volumes: ["${CLOSE_FOLDER:-./examples/close}:/close"]
    depends_on:
      migrate: { condition: service_completed_successfully }
      prefect: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/health')

  dask-scheduler:
    <<: *valuation
    profiles: [dask]
    command: >-
      dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')

  dask-worker:
    <<: *valuation
    profiles: [dask]
    command: >-
      dask worker tcp://dask-scheduler:8786 --nthreads 1
      --no-dashboard --dashboard-address 127.0.0.1:8790
    deploy:
      replicas: ${DASK_WORKERS:-2}
    environment:
      <<: *database
      VALUATION_THREADS: "1"
      POLARS_MAX_THREADS: "1"
    depends_on:
      dask-scheduler: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8790/health')

  superset:
    <<: *valuation
    profiles: [superset]
    command: valuation dashboard --host 0.0.0.0 --port 8088 --folder /var/lib/superset
    environment:
      VALUATION_DB: postgresql://bi_reader@postgres:5432/valuation
      PGPASSWORD: ${READER_PASSWORD:-}
      VALUATION_DASHBOARD_PASSWORD: ${DASHBOARD_PASSWORD:-}
    ports: ["127.0.0.1:${SUPERSET_PORT:-8088}:8088"]
    volumes: ["superset:/var/lib/superset"]
    depends_on:
      migrate: { condition: service_completed_successfully }
    healthcheck:
      <<: *checked
      # The first start installs Superset.
      start_period: 900s
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8088/health')

  metabase:
    image: metabase/metabase:v0.58.1
    profiles: [metabase]
    restart: unless-stopped
    environment:
      # Its entry point hands over to this user.
      MUID: "2000"
      MGID: "2000"
      MB_DB_FILE: /metabase-data/metabase.db
      MB_ANON_TRACKING_ENABLED: "false"
      MB_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:${METABASE_PORT:-3000}:3000"]
    volumes: ["metabase:/metabase-data"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:3000/api/health"]

volumes:
  postgres:
  prefect:
  superset:
  metabase:
