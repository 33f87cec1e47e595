// Calls a generated client. Each line in is an operation's name and its parameters, and each line out is the reply.
const [bundle, basePath] = process.argv.slice(2);
const generated = require(bundle);
const apis = Object.keys(generated)
  .filter((name) => name.endsWith("Api"))
  .map((name) => new generated[name](new generated.Configuration({ basePath })));

(async () => {
  for await (const line of require("node:readline").createInterface({ input: process.stdin })) {
    const [name, parameters] = JSON.parse(line);
    const api = apis.find((each) => name in each);
    const options = { validateStatus: null, proxy: false };
    const takesParameters = api[name].toString().includes("requestParameters");
    const { status, headers, data } = await (takesParameters ? api[name](parameters, options) : api[name](options));
    console.log(JSON.stringify({ status, headers, data }));
  }
})();
