import { createServer } from "node:http";
import { join } from "node:path";
import { expect, test } from "vitest";
import { status, upgrade } from "../../dist/index.js";
import { cloudFor } from "../support/plays.js";
import { dml, expectShortFailure, failure, listening, Project, ROOT } from "../support/project.js";
import { status as rpcStatus } from "../support/proxy.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const SAMPLES = join(ROOT, "migrations");

/** Credentials whose every token comes from a mock, which fails as `answer` says. */
async function withTokenServer(answer) {
  const project = new Project().table("1");
  await cloudFor(project);
  let requests = 0;
  const address = await listening(
    createServer((request, response) => {
      const [code, error] = answer(++requests) ?? [200];
      if (!code) return request.socket.destroy();
      const body = error ? { error } : { access_token: "token", expires_in: 1 };
      response.writeHead(code, { "content-type": "application/json" }).end(JSON.stringify(body));
    }),
  );
  const account = {
    type: "external_account",
    audience: "test",
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: `http://${address}/token`,
    credential_source: { file: join(project.dir, "subject") },
  };
  project.write("subject", "subject").write("key.json", JSON.stringify(account));
  const options = { ...project.options, credentialsPath: "key.json" };
  return { project, options, requests: () => requests };
}

withEmulator("connecting to Cloud Spanner", () => {
  test("every token has a scope, those of ctx.database too, and no database is ever created", async () => {
    const project = new Project().table("1").ts("2", 'await ctx.database.run("SELECT 1");');
    const proxy = await cloudFor(project);
    proxy.beforeSession = async () => {};
    for (const command of ["upgrade -y", "init"])
      await expectShortFailure(project.run(command), "does not exist", "Check the ids");
    expect(await project.db.exists()).toBe(false);

    await project.db.create();
    // The emulator behind the proxy has no multiplexed sessions.
    const env = Object.fromEntries(
      ["", "_PARTITIONED_OPS", "_FOR_RW"].map((end) => [
        `GOOGLE_CLOUD_SPANNER_MULTIPLEXED_SESSIONS${end}`,
        "false",
      ]),
    );
    expect((await project.ok("upgrade -y", { env })).stderr).not.toContain("emulator");
    for (const { metadata } of proxy.calls) {
      const claims = String(metadata.get("authorization")).split(".")[1];
      expect(JSON.parse(Buffer.from(claims, "base64url")).scope).toContain("cloud-platform");
    }
    proxy.rule = () =>
      Promise.reject(
        rpcStatus("UNAUTHENTICATED", "Request had invalid authentication credentials"),
      );
    await expectShortFailure(project.run("status"), "did not accept the credentials");
  });

  test.each([[[503, "unavailable"]], [[0]]])(
    "a token server that fails for a while, in the middle of a run, is waited for: %j",
    async (answer) => {
      // The auth library itself tries four times.
      const { project, options } = await withTokenServer((n) => (n > 6 && n < 11 ? answer : null));
      const retries = [];
      await upgrade({
        ...options,
        onEvent: (event) => event.type === "retry" && retries.push(event),
      });
      expect(retries[0].reason).toContain("Getting metadata from plugin failed");
      expect(await project.db.applied()).toEqual(["1"]);
    },
  );

  test("revoked credentials are an error at once, and so is an outage that lasts", async () => {
    const revoked = await withTokenServer(() => [400, "invalid_grant"]);
    expect(await failure(status(revoked.options))).toMatchObject({
      code: "credentials",
      message: expect.stringContaining("invalid_grant"),
    });
    expect(revoked.requests()).toBe(1);
    const down = await withTokenServer(() => [503, "unavailable"]);
    expect((await failure(status(down.options))).code).toBe("credentials");
  });

  test.each(DIALECTS)("a %s database_role is set up by following the hints", async (dialect) => {
    const project = new Project({ dialect, environment: 'database_role = "migrator"' });
    project.table("1").ts("2", dml("INSERT INTO t1 (id) VALUES (1)"));
    const proxy = await cloudFor(project);
    const ask = () => Promise.resolve([]);
    const follow = (output) => {
      const statements = [
        /gcloud spanner databases ddl update app .* --ddl='(.*)'/.exec(output)[1],
      ];
      const request = { database: project.db.path, statements };
      const { metadata } = proxy.calls[0];
      return proxy.cloud.serve({ method: "UpdateDatabaseDdl", request, metadata }, ask, ask);
    };
    const grantee = dialect === "googlesql" ? "ROLE migrator" : "migrator";
    const grant = `GRANT SELECT, INSERT, UPDATE, DELETE ON TABLE spanshift_migrations, spanshift_lock, spanshift_migrations_journal, spanshift_migrations_log TO ${grantee}'`;

    await follow((await project.run("init")).stderr);
    expect(proxy.to("CreateSession")[0].request.session.creatorRole).toBe("migrator");
    const { stderr } = await project.ok("init");
    expect(stderr).toContain(grant);
    // Tables that the role is not shown must not pass for an empty history.
    await expectShortFailure(project.run("status"), "does not have required privileges", grant);
    await follow(stderr);
    const denied = await failure(upgrade(project.options));
    expect(denied.hint).toContain(`ON TABLE t1 TO ${grantee}`);
    await follow(denied.hint);
    expect((await upgrade(project.options)).current).toBe("2");
  });
});

withEmulator("the README's job on Cloud Spanner", () => {
  test("previews, applies, reports and reverts the sample migrations", async () => {
    const project = new Project();
    await cloudFor(project);
    const run = (command) => project.ok([...command.split(" "), "--migrations-dir", SAMPLES]);
    expect((await run("upgrade --dry-run")).stdout).toContain("CREATE TABLE Users");
    await run("upgrade --yes");
    await run("status --check");
    await run("downgrade 3 --yes");
    expect(await project.db.userTables()).toEqual([]);
  });
});
