# Three ZooKeepers, two SWAT members and three nodes, over TCP. See docs/docker.md.
#
#   docker compose up --detach
#   docker compose exec node1 hydractl set greeting hello
#
# No port is published. Without HYDRA_ADMIN_TOKEN and HYDRA_NODE_TOKEN, whoever reaches a container gets in.
# Nothing restarts a container by itself, so that a failover can be watched.

x-build: &build
  context: .
  args:
    BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}
    GO_IMAGE: ${GO_IMAGE:-golang:1.26-bookworm}

x-health: &health
  interval: ${HEALTH_INTERVAL:-2s}
  timeout: ${HEALTH_INTERVAL:-2s} # Docker blocks for this long if a container is paused in mid-check
  retries: 3
  start_period: 10m

x-settings: &settings
  ZK: zookeeper1:2181,zookeeper2:2182,zookeeper3:2183
  HYDRA_ADDR: node1:7420,node2:7423,node3:7426
  SILENCE: ${SILENCE:-1.5s}
  SESSION_TIMEOUT: ${SESSION_TIMEOUT:-6s}
  LEASE: ${LEASE:-250ms}
  HYDRA_ADMIN_TOKEN: ${HYDRA_ADMIN_TOKEN:-}
  HYDRA_NODE_TOKEN: ${HYDRA_NODE_TOKEN:-}

x-zookeeper: &zookeeper
  build: {<<: *build, target: zookeeper}
  healthcheck:
    <<: *health
    test: [CMD, bash, -c, 'exec 3<>/dev/tcp/127.0.0.1/218$$(</data/myid) && echo srvr >&3 && grep -q Mode: <&3']

x-hydradb: &hydradb
  build: {<<: *build, target: hydradb}
  depends_on:
    zookeeper1: {condition: service_started}
    zookeeper2: {condition: service_started}
    zookeeper3: {condition: service_started}
  healthcheck:
    <<: *health
    test: [CMD-SHELL, 'curl -fsS http://127.0.0.1:$$ADMIN_PORT/readyz']

x-swat: &swat
  <<: *hydradb
  command:
    - sh
    - -c
    - exec hydractl swat --name $$NAME --zk $$ZK --admin 127.0.0.1:$$ADMIN_PORT --start-timeout 10m
      --session-timeout ${SWAT_SESSION_TIMEOUT:-2s} --patience ${PATIENCE:-1s}

# A node tells clients its container's address, which a Linux host reaches too.
x-node: &node
  <<: *hydradb
  stop_grace_period: 1m
  command:
    - sh
    - -c
    - exec hydractl node --name $$NAME --zk $$ZK --data /data --start-timeout 10m --cores none
      --listen $${LISTEN_HOST:-$$(hostname -i | awk '{print $$NF}')}:$$PORT --admin $${LISTEN_HOST:-}:$$ADMIN_PORT
      --resp $${LISTEN_HOST:-}:$$((PORT + 1)) --insecure
      --transport $${TRANSPORT:-tcp} --silence $$SILENCE --session-timeout $$SESSION_TIMEOUT

services:
  zookeeper1: {<<: *zookeeper, command: ["1"], volumes: ["zookeeper1:/data"]}
  zookeeper2: {<<: *zookeeper, command: ["2"], volumes: ["zookeeper2:/data"]}
  zookeeper3: {<<: *zookeeper, command: ["3"], volumes: ["zookeeper3:/data"]}

  swat1: {<<: *swat, environment: {<<: *settings, NAME: swat1, ADMIN_PORT: 7411}}
  swat2: {<<: *swat, environment: {<<: *settings, NAME: swat2, ADMIN_PORT: 7412}}

  node1: {<<: *node, environment: {<<: *settings, NAME: node1, PORT: 7420, ADMIN_PORT: 7422}, volumes: ["node1:/data"]}
  node2: {<<: *node, environment: {<<: *settings, NAME: node2, PORT: 7423, ADMIN_PORT: 7425}, volumes: ["node2:/data"]}
  node3: {<<: *node, environment: {<<: *settings, NAME: node3, PORT: 7426, ADMIN_PORT: 7428}, volumes: ["node3:/data"]}

  # Creates the keyspaces that `hydractl cluster up` would, and exits.
  keyspaces:
    <<: *hydradb
    environment: *settings
    healthcheck: {disable: true}
    depends_on:
      node1: {condition: service_healthy}
      node2: {condition: service_healthy}
      node3: {condition: service_healthy}
    command:
      - sh
      - -c
      - hydractl keyspace create default --copies 3 --lease $$LEASE --if-missing --timeout 10m &&
        hydractl keyspace create cache --mode cache --lease $$LEASE --if-missing --timeout 10m

volumes:
  zookeeper1:
  zookeeper2:
  zookeeper3:
  node1:
  node2:
  node3:
