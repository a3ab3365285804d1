# Makes RDMA the data path of docker-compose.yml, after scripts/setup-soft-roce:
#
#   docker compose -f docker-compose.yml -f docker/soft-roce.yml up --detach
#
# Soft-RoCE works only in the host's network namespace, so all containers join that, on loopback.

x-host: &host
  network_mode: host
  extra_hosts:
    - zookeeper1:127.0.0.1
    - zookeeper2:127.0.0.1
    - zookeeper3:127.0.0.1
    - node1:127.0.0.1
    - node2:127.0.0.1
    - node3:127.0.0.1
  environment:
    LISTEN_HOST: 127.0.0.1
    TRANSPORT: rdma
    TICK_MILLISECONDS: ${TICK_MILLISECONDS:-500}

x-node: &node
  <<: *host
  devices: ["/dev/infiniband:/dev/infiniband"]
  ulimits: {memlock: -1}

services:
  zookeeper1: *host
  zookeeper2: *host
  zookeeper3: *host
  swat1: *host
  swat2: *host
  node1: *node
  node2: *node
  node3: *node
  keyspaces: *host
