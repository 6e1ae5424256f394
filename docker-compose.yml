# A lab's server on one machine. Fill in .env first; see docs/operation.md.
name: realitysim

x-own-image: &own-image
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-store-user: &store-user
  <<: *own-image
  # Compose cannot escape a password for a URL, so this does, and then becomes `realitysim`.
  entrypoint:
    - python
    - -c
    - |
      import os, sys, urllib.parse
      password = urllib.parse.quote(os.environ.pop("POSTGRES_PASSWORD"), safe="")
      os.environ["REALITYSIM_DATABASE_URL"] += f"?password={password}"
      os.execvp("realitysim", ["realitysim", *sys.argv[1:]])

x-store-settings: &store-settings
  POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
  REALITYSIM_DATABASE_URL: postgresql://realitysim@postgres:5432/realitysim
  REALITYSIM_S3_URL: s3://realitysim
  REALITYSIM_S3_ENDPOINT: http://s3:8333
  REALITYSIM_S3_ACCESS_KEY: ${S3_ACCESS_KEY:?set it in .env}
  REALITYSIM_S3_SECRET_KEY: ${S3_SECRET_KEY:?set it in .env}

x-recordings: &recordings
  type: bind
  source: ${RECORDINGS:?set it in .env}
  target: /recordings
  read_only: true
  bind: {create_host_path: false}

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  api:
    <<: *store-user
    command: [serve, --host, 0.0.0.0, --port, "8000", --workers, "${API_WORKERS:-1}"]
    environment:
      <<: *store-settings
      REALITYSIM_TOKEN: ${REALITYSIM_TOKEN:?set it in .env}
      REALITYSIM_LOG_FORMAT: json
    ports: ["${API_ADDRESS:-127.0.0.1}:${API_PORT:-8000}:8000"]
    networks: [default, storage]
    volumes: ["server:/data"]
    depends_on:
      postgres: {condition: service_healthy}
      s3: {condition: service_healthy}
    healthcheck:
      <<: *checks
      # The first start compiles the kernels.
      start_period: 5m
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, os, sys
          api = http.client.HTTPConnection("127.0.0.1:8000")
          api.request("GET", "/readyz", headers={"Authorization": "Bearer " + os.environ["REALITYSIM_TOKEN"]})
          sys.exit(api.getresponse().status != 200)
    restart: unless-stopped
    # The server gives requests under way 10 s.
    stop_grace_period: 30s

  # Not started by `up`. For example: docker compose run --rm cli verify
  cli:
    <<: *store-user
    profiles: [cli]
    command: [--help]
    environment: *store-settings
    working_dir: /recordings
    networks: [storage, cluster]
    volumes: ["server:/data", *recordings]
    depends_on:
      postgres: {condition: service_healthy}
      s3: {condition: service_healthy}

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: realitysim
      POSTGRES_DB: realitysim
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    networks: [storage]
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 256mb
    healthcheck:
      <<: *checks
      # By TCP: while the image makes the database, a passing server answers on the socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, realitysim]
    restart: unless-stopped
    stop_grace_period: 60s

  s3:
    image: chrislusf/seaweedfs:4.48
    command:
      - mini
      - -dir=/data
      # Its parts find each other on loopback, which stays the same in a new container.
      - -ip=127.0.0.1
      - -ip.bind=0.0.0.0
      - -admin.ui=false
      - -webdav=false
      - -master.telemetry=false
    environment:
      AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in .env}
      AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in .env}
      # It creates this bucket when it starts.
      S3_BUCKET: realitysim
    networks: [storage]
    volumes: ["images:/data"]
    healthcheck:
      <<: *checks
      # S3 answers, and the bucket is there.
      test:
        - CMD-SHELL
        - >-
          wget -Y off -qO /dev/null http://127.0.0.1:8333/healthz &&
          wget -Y off -qO /dev/null http://127.0.0.1:8888/buckets/realitysim/
    restart: unless-stopped
    stop_grace_period: 60s

  scheduler:
    <<: *own-image
    command: [dask, scheduler, --host, scheduler, --port, "8786",
              --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    networks: [cluster]
    healthcheck:
      <<: *checks
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, sys
          scheduler = http.client.HTTPConnection("127.0.0.1:8787")
          scheduler.request("GET", "/health")
          sys.exit(scheduler.getresponse().status != 200)
    restart: unless-stopped

  worker:
    <<: *own-image
    # Docker restarts a worker that dies, so it needs no nanny.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-nanny, --memory-limit, "0",
              --no-dashboard, --dashboard-address, "127.0.0.1:8790"]
    deploy:
      replicas: ${DASK_WORKERS:-2}
    networks: [cluster]
    volumes: ["workers:/data", *recordings]
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *checks
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, sys
          worker = http.client.HTTPConnection("127.0.0.1:8790")
          worker.request("GET", "/health")
          sys.exit(worker.getresponse().status != 200)
    restart: unless-stopped

# Dask runs any code for whoever reaches it, so it is cut off from the outside and from the store.
networks:
  default: {}
  storage: {internal: true}
  cluster: {internal: true}

volumes:
  database: {}
  images: {}
  # Uploads that wait for their job, and compiled kernels.
  server: {}
  workers: {}
