# Three nodes with one file system, mounted on /mnt/fs0 in each. See docs/docker.md.

x-environment: &environment
  SHOAL_STORAGE_NODES: node1,node2,node3
  SHOAL_SECRET_FILE: /run/shoal/secret
  SHOAL_DISK_SIZE: ${SHOAL_DISK_SIZE:-4G}

# The health check is the image's: `shoal container check`.
x-node: &node
  build:
    context: .
    args:
      BASE_IMAGE: ${SHOAL_BASE_IMAGE:-node:24-bookworm-slim}
  # The daemon is its own init. Beneath Docker's, `docker kill` can hang: see src/join/first-process.ts.
  init: false
  restart: unless-stopped
  # The daemon gives itself 60 s to commit and hand over.
  stop_grace_period: 70s
  devices:
    - /dev/fuse
  cap_drop:
    - ALL
  cap_add:
    - SYS_ADMIN
  security_opt:
    # Docker's AppArmor profile forbids every mount.
    - apparmor:unconfined
    - no-new-privileges:true
  # This also keeps a write from landing beneath the mount point while fs0 is not mounted.
  read_only: true
  tmpfs:
    - /tmp
  networks:
    - cluster
  # Docker may pass the name of a stopped node on to resolvers that this network cannot reach.
  dns_opt:
    - timeout:1
    - attempts:1

services:
  node1:
    <<: *node
    hostname: node1
    environment:
      <<: *environment
      SHOAL_ADDRESS: node1
    volumes:
      - node1:/var/lib/shoal
      - secret:/run/shoal

  node2:
    <<: *node
    hostname: node2
    environment:
      <<: *environment
      SHOAL_ADDRESS: node2
    volumes:
      - node2:/var/lib/shoal
      - secret:/run/shoal:ro

  node3:
    <<: *node
    hostname: node3
    environment:
      <<: *environment
      SHOAL_ADDRESS: node3
    volumes:
      - node3:/var/lib/shoal
      - secret:/run/shoal:ro

  # Not among the storage nodes, so it has no disk and no vote.
  client:
    <<: *node
    profiles:
      - client
    hostname: client
    environment:
      <<: *environment
      SHOAL_ADDRESS: client
    volumes:
      - client:/var/lib/shoal
      - secret:/run/shoal:ro

networks:
  cluster:
    internal: true

volumes:
  node1:
  node2:
  node3:
  client:
  secret:
