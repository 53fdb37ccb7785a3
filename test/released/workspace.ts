// Shared by the tests and by the script that records a release, so it cannot use vitest.
import { type ChildProcess, execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { TestDb } from "../support/database.js";

/** A project folder with an emulator database of its own, and one build's CLI. */
export class Workspace {
  readonly dir = mkdtempSync(join(tmpdir(), "spanshift-"));
  readonly db: TestDb;
  /** The command that was started last. */
  child: ChildProcess | undefined;

  constructor(
    readonly build: string,
    host: string,
    dialect = "googlesql",
  ) {
    this.db = new TestDb(host, `r${randomBytes(8).toString("hex")}`, dialect);
  }

  write(files: Readonly<Record<string, string>>) {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(this.dir, path)), { recursive: true });
      writeFileSync(join(this.dir, path), content);
    }
    return this;
  }

  run(command: string, host = this.db.host) {
    const env = {
      ...process.env,
      FORCE_COLOR: undefined,
      METADATA_SERVER_DETECTION: "none",
      SPANNER_DISABLE_BUILTIN_METRICS: "true",
      SPANNER_EMULATOR_HOST: host,
      SPANSHIFT_PROJECT_ID: "test",
      SPANSHIFT_INSTANCE_ID: this.db.instanceId,
      SPANSHIFT_DATABASE_ID: "app",
    };
    const args = [join(this.build, "dist/cli/main.js"), ...command.split(" ")];
    return new Promise<{ code: unknown; stdout: string; stderr: string }>((resolve) => {
      this.child = execFile(
        process.execPath,
        args,
        { cwd: this.dir, env },
        (error, stdout, stderr) =>
          resolve({ code: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
      );
    });
  }

  async ok(command: string) {
    const { code, stderr } = await this.run(command);
    if (code !== 0) throw new Error(`spanshift ${command} ended with ${code}\n${stderr}`);
  }

  async dispose() {
    rmSync(this.dir, { recursive: true, force: true });
    if (this.db.host) await this.db.drop();
  }
}
