# Three shards behind a mongos, and the repository on them, with passwords, a key file and an access key:
#   sh cluster/make-secrets.sh
#   docker compose -f cluster/compose.yaml up --detach
# docs/cluster.md says what to add before others can reach it. compose.open.yaml is the same with no secrets.
name: epcis-repo

# MongoDB takes a key file only if no one but its owner can read it. The image's user is 999.
x-key-file: &key-file {source: key-file, uid: "999", gid: "999", mode: 0400}

x-mongodb: &mongodb
  image: mongo:8.0
  restart: unless-stopped
  stop_grace_period: 60s
  secrets: [*key-file]
  healthcheck:
    test: [CMD, mongosh, --quiet, --eval, "db.adminCommand('ping')"]
    interval: 10s
    retries: 18

x-repository: &repository
  build: {context: .., dockerfile: cluster/Dockerfile}
  environment:
    EPCIS_MONGO_URI: mongodb://epcis:${MONGO_PASSWORD:?run cluster/make-secrets.sh first}@mongos:27017/?authSource=admin

services:
  config:
    <<: *mongodb
    command: >-
      mongod --configsvr --replSet config --port 27017 --dbpath /data/db --bind_ip_all --wiredTigerCacheSizeGB 1
      --keyFile /run/secrets/key-file --setParameter enableLocalhostAuthBypass=false
    volumes: [config:/data/db]
  shard1:
    <<: *mongodb
    command: >-
      mongod --shardsvr --replSet shard1 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB ${SHARD_CACHE_GB:-1}
      --keyFile /run/secrets/key-file --setParameter enableLocalhostAuthBypass=false
    volumes: [shard1:/data/db]
  shard2:
    <<: *mongodb
    command: >-
      mongod --shardsvr --replSet shard2 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB ${SHARD_CACHE_GB:-1}
      --keyFile /run/secrets/key-file --setParameter enableLocalhostAuthBypass=false
    volumes: [shard2:/data/db]
  shard3:
    <<: *mongodb
    command: >-
      mongod --shardsvr --replSet shard3 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB ${SHARD_CACHE_GB:-1}
      --keyFile /run/secrets/key-file --setParameter enableLocalhostAuthBypass=false
    volumes: [shard3:/data/db]
  mongos:
    <<: *mongodb
    command: >-
      mongos --configdb config/config:27017 --port 27017 --bind_ip_all
      --keyFile /run/secrets/key-file --setParameter enableLocalhostAuthBypass=false
    ports: ["127.0.0.1:27017:27017"]
  setup:
    image: mongo:8.0
    command: mongosh --nodb --quiet --file /setup.js
    volumes: [./setup.js:/setup.js:ro]
    secrets: [*key-file]
    environment:
      ROUTER: mongos:27017
      CONFIG_SERVER: config/config:27017
      SHARDS: shard1/shard1:27017 shard2/shard2:27017 shard3/shard3:27017
      KEY_FILE: /run/secrets/key-file
      MONGO_ROOT_PASSWORD: ${MONGO_ROOT_PASSWORD:?run cluster/make-secrets.sh first}
      MONGO_PASSWORD: ${MONGO_PASSWORD:?run cluster/make-secrets.sh first}
    # Not on mongos, which opens its port only after this has initiated the config server.
    depends_on:
      config: {condition: service_healthy}
      shard1: {condition: service_healthy}
      shard2: {condition: service_healthy}
      shard3: {condition: service_healthy}
  first-key:
    <<: *repository
    command: keys create admin --right admin --from-file /run/secrets/admin-key
    secrets: [admin-key]
    depends_on:
      setup: {condition: service_completed_successfully}
  repository:
    <<: *repository
    restart: unless-stopped
    ports: ["${PUBLISH_ON:-127.0.0.1}:8080:8080"]
    stop_grace_period: 40s
    depends_on:
      first-key: {condition: service_completed_successfully}

# From the variables in .env, since Compose cannot set the owner of a secret that comes from a file.
secrets:
  key-file: {environment: MONGO_KEY_FILE}
  admin-key: {environment: ADMIN_KEY}

volumes:
  config:
  shard1:
  shard2:
  shard3:
