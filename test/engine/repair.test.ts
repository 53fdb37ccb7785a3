import { expect, test } from "vitest";
import { downgrade, history, repair, stamp, upgrade } from "../../dist/index.js";
import { failure, Project } from "../support/project.js";
import { INCREMENT, seeded, states, UNIQUE } from "../support/seeded.js";
import { withEmulator } from "../support/spanner.js";

withEmulator("repair, stamp and the audit log", () => {
  const partial = async () => {
    const project = seeded().sql(
      "2",
      `CREATE INDEX a ON t1 (n);\n${INCREMENT.replace("id = 1", "true")};\n${UNIQUE};`,
      "",
    );
    await failure(upgrade(project.options));
    return project.edit("migrations/2.sql", "UNIQUE ", "");
  };

  test("a finished step that was edited stops the run with both sides, until it is accepted", async () => {
    const project = (await partial()).edit("migrations/2.sql", "n + 1", "n + 5");
    const error = await failure(upgrade(project.options));
    expect(error.message).toMatch(
      /finished step 2 has changed\n.*2\.sql:6\n {2}ran: .*n \+ 1.*\n {2}now: .*n \+ 5/,
    );
    expect(error.hint).toContain("repair --accept 2");
    await project.ok("repair --accept 2 -y");
    await upgrade(project.options);
    expect(await project.db.value("SELECT MAX(n) FROM t1")).toBe("1");
  });

  test("--forget --keep runs the later steps again", async () => {
    const project = await partial();
    await project.ok("repair --forget 2 --keep 1 -y");
    await upgrade(project.options);
    expect(await project.db.value("SELECT MAX(n) FROM t1")).toBe("2");
  });

  test("with no flag it prints the commands, which work", async () => {
    const project = (await partial()).edit("migrations/1.sql", "(2, 0)", "(2, 9)");
    const { stdout } = await project.ok("repair");
    expect(stdout).toMatch(
      /1 \(about 1\) was modified.*`spanshift repair --accept 1`.*2 \(about 2\) is partly applied.*`spanshift repair --mark-applied 2`/s,
    );
    await project.ok("repair --accept 1 --dry-run");
    expect(await states(project)).toEqual(["modified", "partial"]);
    await project.ok("repair --accept 1 -y");
    await project.ok("repair --mark-applied 2 -y");
    expect(await states(project)).toEqual(["applied", "applied"]);
    await repair({ ...project.remove("migrations/2.sql").options, markReverted: "2" });
    expect((await repair(project.options)).problems).toEqual([]);
  });

  test("stamp records without running, in both directions", async () => {
    const project = new Project().table("1").table("2").table("3");
    await project.db.create();
    expect((await project.run("stamp 2")).code).toBe(2);
    await project.ok("stamp 2 -y");
    expect(await states(project)).toEqual(["applied", "applied", "pending"]);
    await stamp({ ...project.options, revision: "1" });
    await upgrade(project.options);
    expect(await project.db.userTables()).toEqual(["t2", "t3"]);
  });

  test("the log tells who did what and how it ended, and no table holds a parameter's value", async () => {
    const insert = 'await ctx.executeDml("INSERT INTO t1 (id) VALUES (@id)", { id: 424242424 });';
    const project = new Project().table("1").ts("2", `${insert}\n${insert}`, "");
    await project.run("upgrade -y", { env: { GITHUB_ACTOR: "release-bot" } });
    for (const table of ["journal", "log"]) {
      expect(
        JSON.stringify(await project.db.rows(`SELECT * FROM spanshift_migrations_${table}`)),
      ).not.toContain("424242424");
    }
    await repair({ ...project.options, markApplied: "2" });
    await downgrade(project.options);
    await stamp({ ...project.options, revision: "head" });
    const { log } = await history({ ...project.options, all: true });
    expect(
      log.map(({ action, revision, outcome, detail }) => [action, revision, outcome, detail]),
    ).toEqual([
      ["upgrade", "1", "succeeded", null],
      ["upgrade", "2", "failed", "statement 2 of 2: ALREADY_EXISTS"],
      ["repair", "2", "succeeded", "mark applied"],
      ["downgrade", "2", "succeeded", null],
      ["stamp", "2", "succeeded", "mark applied"],
    ]);
    expect((await project.ok("history --all")).stdout).toMatch(
      /UTC +release-bot@\S+ +upgrade +1 +succeeded/,
    );
  });
});
