# A Ray head with the service, and workers, on one host.
#   export SHORTLIST_TOKEN=$(openssl rand -hex 32) RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build --remove-orphans --scale worker=4
name: shortlist

x-node: &node
  image: shortlist
  pull_policy: never
  init: true
  restart: unless-stopped
  shm_size: 2gb # holds Ray's object store, which the commands size to fit
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &ray
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}
    RAY_gcs_rpc_server_reconnect_timeout_s: "15" # a worker that has lost its head restarts, and joins the new one

services:
  # The service starts the head. If either dies the container ends, and comes back with both.
  head:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}
    command:
      - shortlist
      - serve
      - --host=0.0.0.0
      - --allow-code
      - --ray-address=127.0.0.1:6379
      - --ray-head=ray start --head --port=6379 --num-cpus=0 --include-dashboard=false --object-store-memory=1800000000 --block
    environment:
      <<: *ray
      SHORTLIST_TOKEN: ${SHORTLIST_TOKEN:?set it to a long random secret}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8000/readyz"]
      interval: 10s
      start_period: 30s

  worker:
    <<: *node
    command: [ray, start, "--address=head:6379", --num-cpus=1, --object-store-memory=1800000000, --block]
    depends_on: [head]
    stop_grace_period: 45s # Ray gives simulators 30 s to finish what they are on

volumes:
  data:
