import { join } from "node:path";
import { expect, test } from "vitest";
import { connect } from "../support/database.js";
import { cloudFor } from "../support/plays.js";
import { launch, Project, ROOT } from "../support/project.js";
import { emulatorHost, SERVICE_ACCOUNT, withEmulator } from "../support/spanner.js";

const conform = (...args) =>
  launch(join(ROOT, "node_modules/.bin/jiti"), ["test/cloud/conformance.ts", ...args], ROOT, {
    GOOGLE_APPLICATION_CREDENTIALS: SERVICE_ACCOUNT,
  }).done;

test("the conformance suite runs only on an instance that is named", async () => {
  expect(await conform()).toMatchObject({ code: 2, stdout: "" });
});

withEmulator("the conformance suite", () => {
  test("reports what cloud mode plays, and drops its database", async () => {
    const project = new Project();
    const { instancePath, path } = await project.db.create();
    const proxy = await cloudFor(project, { ddlFails: "after a prefix" });
    const { code, stdout, stderr } = await conform(
      `--instance=${instancePath}`,
      `--endpoint=${proxy.host}`,
    );
    expect(code, stdout + stderr).toBe(0);
    expect(stdout).toContain("Syntax error in a batch: the call fails");
    expect(stdout).toContain("three statements: the operation fails, and 1 of 3 statements have");
    expect(stdout).toContain("names the third migration");
    const [databases] = await connect(emulatorHost).databases.listDatabases({
      parent: instancePath,
    });
    expect(databases.map(({ name }) => name)).toEqual([path]);
  });
});
