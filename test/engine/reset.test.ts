import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { history, reset, status, upgrade, watchAndReset } from "../../dist/index.js";
import { cloudFor, cutAfter, proxyFor, readOnly, slowDdl } from "../support/plays.js";
import { ddl, failure, moduleText, Project, scripted, until } from "../support/project.js";
import { decodeReply } from "../support/proxy.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const TANGLES = {
  googlesql: `
    CREATE SEQUENCE ids OPTIONS (sequence_kind = 'bit_reversed_positive');
    CREATE TABLE a (id INT64 DEFAULT (GET_NEXT_SEQUENCE_VALUE(SEQUENCE ids)), b INT64) PRIMARY KEY (id);
    CREATE TABLE b (id INT64, a INT64, FOREIGN KEY (a) REFERENCES a (id)) PRIMARY KEY (id);
    ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b (id);
    CREATE TABLE child (id INT64, k INT64) PRIMARY KEY (id, k), INTERLEAVE IN PARENT a;
    CREATE TABLE docs (id INT64, t STRING(MAX), w TOKENLIST AS (TOKENIZE_FULLTEXT(t)) HIDDEN) PRIMARY KEY (id);
    CREATE SEARCH INDEX by_word ON docs (w);
    CREATE SCHEMA shop;
    CREATE TABLE shop.pots (id INT64, n INT64) PRIMARY KEY (id);
    CREATE INDEX shop.by_n ON shop.pots (n);`,
  postgresql: `
    CREATE SEQUENCE ids BIT_REVERSED_POSITIVE;
    CREATE TABLE a (id bigint DEFAULT nextval('ids') PRIMARY KEY, b bigint);
    CREATE TABLE b (id bigint PRIMARY KEY, a bigint, FOREIGN KEY (a) REFERENCES a (id));
    ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b (id);
    CREATE TABLE child (id bigint, k bigint, PRIMARY KEY (id, k)) INTERLEAVE IN PARENT a;
    CREATE TABLE "Mixed" (id bigint PRIMARY KEY);
    CREATE SCHEMA shop;
    CREATE TABLE shop.pots (id bigint PRIMARY KEY, n bigint);
    CREATE INDEX by_n ON shop.pots (n);`,
};
const ON_TOP = `
  CREATE INDEX by_b ON a (b);
  CREATE VIEW z SQL SECURITY INVOKER AS SELECT a.id FROM a;
  CREATE VIEW y SQL SECURITY INVOKER AS SELECT z.id FROM z;
  CREATE CHANGE STREAM everything FOR ALL;
  CREATE CHANGE STREAM of_b FOR b;`;
const SEQUENCE_KIND = {
  googlesql: "ALTER DATABASE app SET OPTIONS (default_sequence_kind = 'bit_reversed_positive');",
  postgresql: "ALTER DATABASE app SET spanner.default_sequence_kind = 'bit_reversed_positive';",
};

withEmulator("reset", () => {
  describe.each(DIALECTS)("in %s", (dialect) => {
    test("creates a missing database, and later empties a tangled one in one operation", async () => {
      const project = new Project({ dialect })
        .sql("1", SEQUENCE_KIND[dialect] + TANGLES[dialect])
        .sql("2", ON_TOP);
      expect(await reset(project.options)).toMatchObject({ dropped: [], current: "2" });
      const schema = await project.db.schema();
      await project.db.ddl(project.createTable("stray"));
      await project.db.dml("INSERT INTO a (id) VALUES (1)");

      const proxy = await proxyFor(project);
      const result = await reset(project.options);
      expect(result.dropped).toEqual(expect.arrayContaining(["table stray", "view y"]));
      expect(proxy.ddl.flat().join()).not.toContain("default_sequence_kind");
      expect(proxy.ddl.filter((sent) => sent.join().includes("DROP"))).toHaveLength(1);
      expect(result.operations).toBe(proxy.ddl.length);
      expect(await project.db.schema()).toHaveLength(schema.length);
      expect(await project.db.userTables()).not.toContain("stray");
      expect(await project.db.rows("SELECT id FROM a")).toEqual([]);
      expect((await status(project.options)).upToDate).toBe(true);
    });
  });

  test("a partial migration, checkpoints and a damaged journal go, and the audit log stays", async () => {
    const project = new Project().table("1");
    project.sql("2", `${project.createTable("half")}; INSERT INTO nowhere (id) VALUES (1);`);
    await failure(upgrade(project.options));
    await project.db.dml(
      `INSERT INTO spanshift_migrations_journal (kind, subject, step, format_version, data, written_at)
       VALUES ('rows', 'load x', 0, 1, '{"written":1}', CURRENT_TIMESTAMP()), ('step', '9', 0, 1, '{', CURRENT_TIMESTAMP())`,
    );
    await reset(project.remove("migrations/2.sql").options);
    expect(await project.db.userTables()).toEqual(["t1"]);
    expect(await project.db.rows("SELECT kind FROM spanshift_migrations_journal")).toEqual([
      ["applied"],
    ]);
    const { log } = await history({ ...project.options, all: true });
    expect(log.map(({ action, outcome }) => `${action} ${outcome}`)).toEqual(
      expect.arrayContaining(["upgrade failed", "reset succeeded"]),
    );
  });

  test("a broken file, a refusal and a dry run drop nothing", async () => {
    const project = new Project().table("1");
    await upgrade(project.options);
    const proxy = await proxyFor(project);
    proxy.rule = readOnly;
    const { preview } = await reset({ ...project.options, dryRun: true });
    expect(preview.actions.map(({ statements }) => statements[0].sql)).toEqual([
      "DROP TABLE t1",
      project.createTable("t1"),
    ]);
    expect((await failure(reset({ ...project.options, confirm: () => false }))).code).toBe(
      "declined",
    );
    project.write("migrations/2.ts", `import "./_gone.js";\n${moduleText("2", "1", scripted())}`);
    expect((await failure(reset(project.options))).code).toBe("invalid_migration");
    project.remove("migrations/2.ts").sql("2", "CREATE TABEL t (id INT64) PRIMARY KEY (id)");
    expect((await failure(reset(project.options))).message).toMatch(/2\.sql:5: Syntax error/);
    expect(proxy.ddl).toEqual([]);
  });

  test("stopped while dropping, it keeps `upgrade` out, and a rerun awaits that operation", async () => {
    const project = new Project().table("1");
    await upgrade(project.options);
    const play = slowDdl(await proxyFor(project));
    const stop = new AbortController();
    const stopped = failure(reset({ ...project.options, signal: stop.signal }));
    await play.started();
    stop.abort();
    expect((await stopped).code).toBe("interrupted");
    expect((await failure(upgrade(project.options))).hint).toContain("`spanshift reset` again");

    play.holding = false;
    const onEvent = ({ message }) => message?.startsWith("Waiting for operation") && play.finish();
    expect(await reset({ ...project.options, onEvent })).toMatchObject({
      dropped: [],
      current: "1",
    });
    expect(await project.db.userTables()).toEqual(["t1"]);
  });

  test("cut off at any write, a rerun ends with the schema and history of the files", async () => {
    const project = new Project().table("1").table("2");
    await upgrade(project.options);
    const proxy = await proxyFor(project);
    let cuts = 0;
    for (; ; cuts++) {
      await project.db.dml("INSERT INTO t1 (id) VALUES (1)");
      const cut = cutAfter(proxy, cuts);
      await reset(project.options).catch(() => {});
      if (!cut.end()) break;
      await project.db.expireLock();
      await reset(project.options);
      expect(await project.db.applied()).toEqual(["1", "2"]);
      expect(await project.db.rows("SELECT id FROM t1")).toEqual([]);
    }
    expect(cuts).toBeGreaterThan(4);
  });

  test("off the emulator it needs `disposable`, which holds for the declared database only", async () => {
    const project = new Project().table("1");
    const proxy = await cloudFor(project);
    expect((await failure(reset(project.options))).hint).toContain("disposable = true");
    project.write("spanshift.toml", `${project.read("spanshift.toml")}disposable = true\n`);
    const other = await failure(reset({ ...project.options, databaseId: "live" }));
    expect(other.message).toContain("has the database app, not live");
    expect(proxy.calls).toEqual([]);
    await upgrade(project.options);
    expect((await reset(project.options)).dropped).toEqual(["table t1"]);

    project.edit("spanshift.toml", '"app"', '"a*"');
    expect((await failure(reset({ ...project.options, databaseId: "live" }))).code).toBe("usage");
    expect((await reset({ ...project.options, databaseId: "app" })).dropped).toEqual(["table t1"]);
  });

  test("roles, grants and a proto bundle go in order, but not the role that spanshift uses", async () => {
    const project = new Project({ environment: 'database_role = "migrator"' }).table("1");
    await upgrade(project.options);
    // The emulator has no roles, so the proxy shows them in its schema and takes their drops.
    const shown = [
      "CREATE PROTO BUNDLE (shop.Cart)",
      "CREATE ROLE migrator",
      "CREATE ROLE reader",
      "GRANT SELECT ON TABLE spanshift_lock TO ROLE migrator",
      "GRANT SELECT ON TABLE spanshift_migrations TO ROLE reader",
      "GRANT SELECT ON TABLE t1 TO ROLE reader",
    ];
    const proxy = await proxyFor(project);
    proxy.rule = async (call, forward) => {
      if (call.method === "UpdateDatabaseDdl") {
        const statements = call.request.statements.filter((sql) => !/ROLE|BUNDLE/.test(sql));
        return forward({ ...call.request, statements });
      }
      if (call.method !== "GetDatabaseDdl") return forward();
      const { statements } = decodeReply(call.method, (await forward())[0]);
      return [{ statements: [...statements, ...shown] }];
    };
    await reset(project.options);
    const [drops] = proxy.ddl;
    expect(drops.slice(0, 3).sort()).toEqual([
      "DROP TABLE t1",
      "REVOKE SELECT ON TABLE spanshift_migrations FROM ROLE reader",
      "REVOKE SELECT ON TABLE t1 FROM ROLE reader",
    ]);
    expect(drops.slice(3).sort()).toEqual(["DROP PROTO BUNDLE", "DROP ROLE reader"]);
  });
});

withEmulator("reset --watch", () => {
  function watching(project: Project, options = {}) {
    const stop = new AbortController();
    const outcomes = [];
    const keep = (outcome) => void outcomes.push(outcome);
    const ended = watchAndReset({
      ...project.options,
      signal: stop.signal,
      onReady: keep,
      onFailure: keep,
      ...options,
    });
    onTestFinished(() => {
      stop.abort();
      return ended;
    });
    return async () => {
      await until(() => outcomes.length > 0);
      return outcomes.shift();
    };
  }

  test("follows new, renamed, broken and deleted files and saves during a run, and asks once", async () => {
    const project = new Project().table("1");
    let questions = 0;
    const next = watching(project, {
      confirm() {
        project.sql("2", project.createTable("during"));
        return ++questions > 0;
      },
    });
    expect((await next()).current).toBe("1");
    expect((await next()).current).toBe("2");

    const file = (name) => join(project.dir, "migrations", name);
    project.write("migrations/.2.tmp", project.read("migrations/2.sql").replace("TABLE", "TABEL"));
    renameSync(file(".2.tmp"), file("2.sql"));
    expect((await next()).code).toBe("invalid_migration");
    renameSync(file("2.sql"), file("_2.sql"));
    expect((await next()).current).toBe("1");
    project.edit("spanshift.toml", '"app"', '"other"');
    expect((await next()).message).toContain("another database");
    expect(questions).toBe(1);
  });

  test("reloads helpers of every kind, also outside the folder", async () => {
    const project = new Project();
    mkdirSync(join(project.dir, "lib"));
    const imports = 'import { name } from "../lib/a.ts";';
    const body = "await ctx.executeDdl(`CREATE TABLE ${name} (id INT64) PRIMARY KEY (id)`);";
    project.write(
      "migrations/1.ts",
      `${imports}\n${moduleText("1", null, body, ddl("DROP TABLE x"))}`,
    );
    const next = watching(project);
    expect((await next()).code).toBe("invalid_migration");
    project
      .write("lib/d.json", '{ "d": "d1" }')
      .write("lib/c.cjs", 'module.exports = "c1" + require("./d.json").d;')
      .write("lib/b.mjs", 'import c from "./c.cjs"; export const b = "b1" + c;')
      .write("lib/a.ts", 'import { b } from "./b.mjs"; export const name = "a1" + b;');
    await next();
    expect(await project.db.userTables()).toEqual(["a1b1c1d1"]);
    for (const name of ["a.ts", "b.mjs", "c.cjs", "d.json"]) {
      project.edit(`lib/${name}`, `${name[0]}1`, `${name[0]}2`);
      await next();
    }
    expect(await project.db.userTables()).toEqual(["a2b2c2d2"]);
  });

  test("the command shows a failure, goes on, and stops on Ctrl-C with the lock free", async () => {
    const project = new Project().sql("1", "DROP TABLE t");
    const { child, output, done } = project.start("reset --watch --yes");
    await until(() => output.stderr.includes("Watching"));
    expect(output.stderr).toContain("Fix the data or the statement, then save.");
    project.edit("migrations/1.sql", "DROP TABLE t", project.createTable("t"));
    await until(() => output.stdout.includes("app is at 1"));
    child.kill("SIGINT");
    expect((await done).code).toBe(130);
    expect(await project.db.rows("SELECT * FROM spanshift_lock")).toEqual([]);
  });
});
