// Tries spanshift's assumptions about Cloud Spanner on an instance of yours, and prints what it saw:
//   npm run test:cloud -- --instance projects/<project>/instances/<instance> [--endpoint <host:port>]
// It makes one database, and drops it at the end. It exits with 1 if spanshift did something wrong.
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { CHECKS, OBSERVATIONS, UNTESTED } from "./rows.js";

const { values } = parseArgs({
  options: { instance: { type: "string" }, endpoint: { type: "string" } },
});
const [, projectId, instanceId] =
  /^projects\/([^/]+)\/instances\/([^/]+)$/.exec(values.instance ?? "") ?? [];
if (!instanceId) {
  console.error(
    "Name the instance to make a test database in:\n  npm run test:cloud -- --instance projects/<project>/instances/<instance>",
  );
  process.exit(2);
}
for (const name of Object.keys(process.env))
  if (/^(SPANSHIFT_|SPANNER_EMULATOR_HOST)/.test(name)) delete process.env[name];

const { v1 } = createRequire(import.meta.url)("@google-cloud/spanner-api");
const [servicePath, port = 443] = values.endpoint?.split(":") ?? [];
const settings = { projectId, ...(servicePath && { servicePath, port: Number(port) }) };
const admin = new v1.DatabaseAdminClient(settings);
const data = new v1.SpannerClient(settings);
const databaseId = `spanshift-test-${randomBytes(4).toString("hex")}`;
const database = `${values.instance}/databases/${databaseId}`;

const cwd = mkdtempSync(join(tmpdir(), "spanshift-cloud-"));
mkdirSync(join(cwd, "migrations"));
writeFileSync(
  join(cwd, "spanshift.toml"),
  `[environments.default]\n${values.endpoint ? `api_endpoint = "${values.endpoint}"` : ""}`,
);
const scene = { admin, data, database, options: { cwd, projectId, instanceId, databaseId } };

let interrupted = false;
process.once("SIGINT", () => {
  interrupted = true;
  console.error("Stopping after this row, to drop the database.");
});

console.log(`Creating ${database}`);
try {
  const [creation] = await admin.createDatabase({
    parent: values.instance,
    createStatement: `CREATE DATABASE \`${databaseId}\``,
  });
  try {
    await creation.promise();
    for (const [subject, row] of Object.entries({ ...OBSERVATIONS, ...CHECKS })) {
      if (interrupted) break;
      const seen = await row(scene).catch((error) => {
        process.exitCode = 1;
        return `FAILED: ${error.message}`;
      });
      console.log(`${subject}: ${seen}`);
    }
    console.log(`Not tested: ${UNTESTED}.`);
  } finally {
    await admin.dropDatabase({ database });
    console.log(`Dropped ${database}`);
  }
} finally {
  rmSync(cwd, { recursive: true, force: true });
}
process.exit(interrupted ? 130 : (process.exitCode ?? 0));
