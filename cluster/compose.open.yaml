# For trying it out: docker compose -f cluster/compose.open.yaml up
# It is compose.yaml with no passwords and no access key, so its ports are published on loopback only.
name: epcis-repo-trial

x-mongodb: &mongodb
  image: mongo:8.0
  restart: unless-stopped
  stop_grace_period: 60s
  healthcheck:
    test: [CMD, mongosh, --quiet, --eval, "db.adminCommand('ping')"]
    interval: 3s
    retries: 40

services:
  config:
    <<: *mongodb
    command: mongod --configsvr --replSet config --port 27017 --dbpath /data/db --bind_ip_all --wiredTigerCacheSizeGB 1
    volumes: [config:/data/db]
  shard1:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard1 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB 1
    volumes: [shard1:/data/db]
  shard2:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard2 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB 1
    volumes: [shard2:/data/db]
  shard3:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard3 --port 27017 --bind_ip_all --wiredTigerCacheSizeGB 1
    volumes: [shard3:/data/db]
  mongos:
    <<: *mongodb
    command: mongos --configdb config/config:27017 --port 27017 --bind_ip_all
    ports: ["127.0.0.1:27017:27017"]
  setup:
    image: mongo:8.0
    command: mongosh --nodb --quiet --file /setup.js
    volumes: [./setup.js:/setup.js:ro]
    environment:
      ROUTER: mongos:27017
      CONFIG_SERVER: config/config:27017
      SHARDS: shard1/shard1:27017 shard2/shard2:27017 shard3/shard3:27017
    # Not on mongos, which opens its port only after this has initiated the config server.
    depends_on:
      config: {condition: service_healthy}
      shard1: {condition: service_healthy}
      shard2: {condition: service_healthy}
      shard3: {condition: service_healthy}
  repository:
    build: {context: .., dockerfile: cluster/Dockerfile}
    restart: unless-stopped
    environment:
      EPCIS_MONGO_URI: mongodb://mongos:27017
      EPCIS_OPEN: "true"
    ports: ["127.0.0.1:8080:8080"]
    stop_grace_period: 40s
    depends_on:
      setup: {condition: service_completed_successfully}

volumes:
  config:
  shard1:
  shard2:
  shard3:
