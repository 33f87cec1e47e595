// Initiates the replica sets of compose.yaml and adds the shards. It is safe to run again.
const SHARDS = ["shard1", "shard2", "shard3"];
const ALREADY_INITIALIZED = 23;

function patiently(what, step) {
  for (let attempt = 1; ; attempt++) {
    try {
      return step();
    } catch (error) {
      if (attempt === 120) throw new Error(`${what}: ${error.message}`);
      sleep(1000);
    }
  }
}

for (const name of ["config", ...SHARDS]) {
  patiently(`Initiating ${name}`, () => {
    const admin = connect(`mongodb://${name}:27017/admin?directConnection=true`);
    const members = [{ _id: 0, host: `${name}:27017` }];
    try {
      admin.runCommand({ replSetInitiate: { _id: name, configsvr: name === "config", members } });
    } catch (error) {
      if (error.code !== ALREADY_INITIALIZED) throw error;
    }
  });
}

for (const name of SHARDS) {
  patiently(`Adding ${name}`, () =>
    connect("mongodb://mongos:27017/admin").runCommand({ addShard: `${name}/${name}:27017`, name }),
  );
}
print(`The cluster has ${SHARDS.length} shards.`);
