// For mongosh. It initiates the replica sets, adds the shards and, given a key file, makes the users.
// It is safe to run again. The Compose files show the variables that it takes.
const { ROUTER, CONFIG_SERVER, SHARDS, KEY_FILE, MONGO_ROOT_PASSWORD, MONGO_PASSWORD } = process.env;
const ALREADY_INITIALIZED = 23;
const ATTEMPTS = 120;

// Each tenant has a database of its own, which is made with its first key. So readWrite is on any database.
const USERS = [
  { user: "root", pwd: MONGO_ROOT_PASSWORD, roles: ["root"] },
  { user: "epcis", pwd: MONGO_PASSWORD, roles: ["readWriteAnyDatabase", "clusterManager"] },
];

function patiently(what, step) {
  for (let attempt = 1; ; attempt++) {
    try {
      // Not `return step()`: mongosh would await that outside the try, and its error would not be caught.
      step();
      return;
    } catch (error) {
      if (attempt === ATTEMPTS) throw new Error(`${what}: ${error.message}`);
      if (attempt % 10 === 0) print(`${what} is tried again: ${error.message}`);
      sleep(1000);
    }
  }
}

function connectTo(host) {
  return new Mongo(`mongodb://${host}/?directConnection=true&serverSelectionTimeoutMS=2000`);
}

// A new cluster has no user yet, so this signs in as the members do with each other: by the key file.
function memberAdmin(replicaSet) {
  const connection = connectTo(replicaSet.split(/[/,]/)[1]);
  if (KEY_FILE) connection.getDB("local").auth("__system", fs.readFileSync(KEY_FILE, "utf8").replace(/\s/g, ""));
  return connection.getDB("admin");
}

function routerAdmin() {
  const admin = connectTo(ROUTER).getDB("admin");
  if (KEY_FILE) admin.auth("root", MONGO_ROOT_PASSWORD);
  return admin;
}

function initiate(replicaSet) {
  const [name, list] = replicaSet.split("/");
  const members = list.split(",").map((host, _id) => ({ _id, host }));
  try {
    const configsvr = replicaSet === CONFIG_SERVER;
    memberAdmin(replicaSet).runCommand({ replSetInitiate: { _id: name, configsvr, members } });
  } catch (error) {
    if (error.code !== ALREADY_INITIALIZED) throw error;
  }
}

// The config server holds the cluster's users. One who exists gets the password that is given now.
function saveUser({ user, pwd, roles }) {
  const admin = memberAdmin(CONFIG_SERVER);
  if (admin.getUser(user)) admin.changeUserPassword(user, pwd);
  else admin.createUser({ user, pwd, roles });
}

const shards = SHARDS.split(" ");
for (const replicaSet of [CONFIG_SERVER, ...shards]) {
  patiently(`Initiating ${replicaSet}`, () => initiate(replicaSet));
}
if (KEY_FILE) {
  for (const each of USERS) patiently(`Saving the user ${each.user}`, () => saveUser(each));
}
for (const shard of shards) {
  patiently(`Adding ${shard}`, () => routerAdmin().runCommand({ addShard: shard, name: shard.split("/")[0] }));
}
print(`The cluster has ${shards.length} shards.`);
