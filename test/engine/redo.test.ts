import { expect, test } from "vitest";
import { downgrade, redo, status, upgrade } from "../../dist/index.js";
import { cutAfter, proxyFor } from "../support/plays.js";
import { failure, Project } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const revisions = (migrations) => migrations.map(({ revision }) => revision);

async function applied(dialect = "googlesql") {
  const project = new Project({ dialect }).table("1").table("2").table("3");
  await upgrade(project.options);
  return project;
}

withEmulator("redo", () => {
  test.each(DIALECTS)(
    "runs an edited migration again, as the `modified` error says, in %s",
    async (dialect) => {
      const project = (await applied(dialect)).edit("migrations/2.ts", ", n ", ", m ").table("4");
      expect((await failure(upgrade(project.options))).hint).toMatch(
        /`spanshift redo 2`.*`spanshift reset`/,
      );
      expect((await failure(redo(project.options))).hint).toContain("`spanshift redo 2`");
      const dry = await redo({ ...project.options, steps: 2, dryRun: true });
      expect(dry.preview.actions.map(({ statements }) => revisions(statements).join())).toEqual([
        "3,2",
        "2,3",
      ]);

      const result = await redo({ ...project.options, steps: 2 });
      expect([revisions(result.reverted), revisions(result.migrations)]).toEqual([
        ["3", "2"],
        ["2", "3"],
      ]);
      expect(await project.db.rows("SELECT m FROM t2")).toEqual([]);
      const { migrations } = await status(project.options);
      expect(migrations.map(({ state }) => state)).toEqual([
        "applied",
        "applied",
        "applied",
        "pending",
      ]);
    },
  );

  test("after its upgrade failed, a rerun reverts nothing more", async () => {
    const project = (await applied()).edit("migrations/3.ts", "CREATE TABLE", "CREATE TABEL");
    expect((await failure(redo(project.options))).hint).toContain("`spanshift redo`");
    project.edit("migrations/3.ts", "TABEL", "TABLE");
    expect(await redo(project.options)).toMatchObject({ reverted: [], current: "3" });
    expect(revisions((await redo(project.options)).reverted)).toEqual(["3"]);
  });

  test("cut off at any write, a rerun finishes it and leaves earlier migrations alone", async () => {
    const project = await applied();
    await project.db.dml("INSERT INTO t2 (id) VALUES (1)");
    const proxy = await proxyFor(project);
    let cuts = 0;
    for (; ; cuts++) {
      const cut = cutAfter(proxy, cuts);
      await redo(project.options).catch(() => {});
      if (!cut.end()) break;
      await project.db.expireLock();
      expect((await redo(project.options)).current).toBe("3");
      expect(await project.db.rows("SELECT id FROM t2")).toEqual([["1"]]);
    }
    expect(cuts).toBeGreaterThan(6);
  });

  test("a downgrade that is missing or no longer fits points to reset", async () => {
    const project = await applied();
    project.edit("migrations/3.ts", "DROP TABLE t3", "DROP TABLE renamed");
    expect((await failure(redo(project.options))).hint).toMatch(
      /no longer fits.*`spanshift reset`/s,
    );
    project.edit("migrations/3.ts", "renamed", "t3");
    project.edit("migrations/2.ts", "export async function downgrade", "async function unused");
    const missing = await failure(redo({ ...project.options, steps: 2 }));
    expect(missing).toMatchObject({ code: "no_downgrade", hint: expect.stringContaining("reset") });
    expect(await project.db.userTables()).toEqual(["t1", "t2", "t3"]);
  });

  test("`downgrade` does not take an unfinished redo for its own", async () => {
    const project = (await applied()).edit("migrations/3.ts", "CREATE TABLE", "CREATE TABEL");
    await failure(redo(project.options));
    expect((await downgrade(project.options)).current).toBe("1");
  });
});
