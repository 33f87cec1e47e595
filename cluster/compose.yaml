# Three shards behind a real mongos, and the repository on them: docker compose -f cluster/compose.yaml up
# MongoDB has no password here, so its port and the repository's are published on loopback only.
name: epcis-repo

x-mongodb: &mongodb
  image: mongo:8.0
  restart: unless-stopped
  healthcheck:
    test: [CMD, mongosh, --quiet, --eval, "db.adminCommand('ping')"]
    interval: 3s
    retries: 40

services:
  config:
    <<: *mongodb
    command: mongod --configsvr --replSet config --port 27017 --dbpath /data/db --bind_ip_all
    volumes: [config:/data/db]
  shard1:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard1 --port 27017 --bind_ip_all
    volumes: [shard1:/data/db]
  shard2:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard2 --port 27017 --bind_ip_all
    volumes: [shard2:/data/db]
  shard3:
    <<: *mongodb
    command: mongod --shardsvr --replSet shard3 --port 27017 --bind_ip_all
    volumes: [shard3:/data/db]
  mongos:
    <<: *mongodb
    command: mongos --configdb config/config:27017 --port 27017 --bind_ip_all
    ports: ["127.0.0.1:27017:27017"]
  setup:
    image: mongo:8.0
    command: mongosh --nodb --quiet --file /setup.js
    volumes: [./setup.js:/setup.js:ro]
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
