import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { status } from "../../dist/index.js";
import { ROOT } from "../support/project.js";
import { emulatorHost, withEmulator } from "../support/spanner.js";
import { outcomeOf, restore } from "./stored.js";
import { Workspace } from "./workspace.js";

const HERE = join(ROOT, "test/released");
const FIXTURES = readdirSync(HERE, { recursive: true, encoding: "utf8" }).filter((path) =>
  path.endsWith(".json"),
);

withEmulator("a database that a release left", () => {
  test.each(FIXTURES)("%s ends as a run that was never stopped", async (path) => {
    const { dialect, files, stored, command, outcome } = JSON.parse(
      readFileSync(join(HERE, path), "utf8"),
    );
    const workspace = new Workspace(ROOT, emulatorHost, dialect).write(files);
    onTestFinished(() => workspace.dispose());
    const { db, dir } = workspace;
    await restore(db, stored);
    expect(await outcomeOf(db)).not.toEqual(outcome);

    await workspace.ok(command);
    expect(await outcomeOf(db)).toEqual(outcome);
    const ids = { projectId: "test", instanceId: db.instanceId, databaseId: "app" };
    expect(await status({ cwd: dir, emulatorHost, ...ids })).toMatchObject({
      upToDate: true,
      problems: [],
    });
  });
});
