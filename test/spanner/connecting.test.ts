import { chmodSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTcpServer } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { createTestDatabase } from "../../dist/index.js";
import { TestDb } from "../support/database.js";
import { proxyFor, readOnly } from "../support/plays.js";
import { expectShortFailure, launch, listening, Project, ROOT, until } from "../support/project.js";
import { emulatorHost, withEmulator } from "../support/spanner.js";

test("a closed port and a silent one are each reported with the fix", async () => {
  const silent = await listening(createTcpServer((socket) => socket.resume()));
  const run = (host) => new Project().run("status", { env: { SPANNER_EMULATOR_HOST: host } });
  await Promise.all([
    expectShortFailure(
      run("127.0.0.1:1"),
      "Cannot reach the emulator at 127.0.0.1:1 (ECONNREFUSED)",
      "spanshift emulator",
    ),
    expectShortFailure(run(silent), "no answer within 11 s"),
  ]);
});

test("missing and unusable credentials are reported with the fix", async () => {
  const project = new Project({ environment: 'api_endpoint = "127.0.0.1:1"' }).write(
    "key.json",
    "secret{",
  );
  const options = {
    env: { SPANNER_EMULATOR_HOST: "", HOME: project.dir, CLOUDSDK_CONFIG: project.dir },
  };
  await expectShortFailure(
    project.run("status", options),
    "No Google Cloud credentials",
    "application-default login",
  );
  await expectShortFailure(
    project.run("status --credentials-path no.json", options),
    "no.json does not exist",
  );
  await expectShortFailure(
    project.run("status --credentials-path key.json", options),
    "key.json is not a Google Cloud credentials file",
  );
});

test("with no emulator and no Docker, `emulator` says how to get one", async () => {
  await expectShortFailure(
    new Project().run("emulator --port 0", { env: { PATH: "", XDG_CACHE_HOME: "/nonexistent" } }),
    "gcloud components install",
  );
});

withEmulator("connecting", () => {
  test("a missing emulator database and a denied permission name the fix", async () => {
    const project = new Project().table("1");
    await expectShortFailure(
      project.run("status"),
      "does not exist on the emulator",
      "`spanshift upgrade` creates it",
    );
    await project.db.create();
    (await proxyFor(project)).rule = readOnly;
    await expectShortFailure(
      project.run("upgrade -y"),
      "Permission denied",
      "roles/spanner.databaseUser",
    );
  });

  test("on an emulator nothing looks for credentials or metadata, ctx.database included", async () => {
    const requests = [];
    const metadata = await listening(
      createServer((request, response) => response.end(void requests.push(request.url))),
    );
    const project = new Project()
      .table("1")
      .ts(
        "2",
        'await ctx.database.table("t1").insert({ id: 1 }); await ctx.database.getSnapshot();',
      );
    // Detection is left on so that a look-up would show, and is aimed at the mock above.
    const env = {
      METADATA_SERVER_DETECTION: "assume-present",
      GCE_METADATA_HOST: metadata,
      GCE_METADATA_IP: metadata,
      SPANNER_DISABLE_BUILTIN_METRICS: "",
      GOOGLE_APPLICATION_CREDENTIALS: "missing.json",
    };
    await project.ok("upgrade -y", { env });
    expect(requests).toEqual([]);
  });

  test("the library prints nothing and leaves no handle open, after a failure too", async () => {
    const project = new Project().table("1").ts("2", 'await ctx.database.run("SELECT 1");');
    const program = `
      import { createTestDatabase, downgrade, upgrade } from "${pathToFileURL(join(ROOT, "dist/index.js"))}";
      const own = await createTestDatabase();
      await own.database.table("t1").insert({ id: 1 });
      await own.dispose();
      const options = { emulatorHost: "${emulatorHost}" };
      console.log((await upgrade(options)).current, (await downgrade(options).catch((error) => error)).code);`;
    const result = await launch(
      process.execPath,
      ["--input-type=module", "-e", program],
      project.dir,
    ).done;
    expect(result).toEqual({ code: 0, stdout: "2 no_downgrade\n", stderr: "" });
  });

  test("each test database is migrated, separate, and gone after dispose", async () => {
    const project = new Project().table("1").table("2");
    const [whole, half] = await Promise.all([
      createTestDatabase(project.options),
      createTestDatabase({ ...project.options, target: "1" }),
    ]);
    expect(await new TestDb(emulatorHost, whole.instanceId).userTables()).toEqual(["t1", "t2"]);
    expect(await new TestDb(emulatorHost, half.instanceId).userTables()).toEqual(["t1"]);
    await Promise.all([whole.dispose(), half.dispose()]);
    expect(await new TestDb(emulatorHost, whole.instanceId).exists()).toBe(false);
    expect(await project.db.exists()).toBe(false);
  });

  test("`emulator` prints how to connect, refuses a busy port, and stops on a signal", async () => {
    const project = new Project().table("1");
    const running = project.start("emulator --port 0");
    await until(() => running.output.stdout);
    project.host = /^export SPANNER_EMULATOR_HOST=(\S+)\n$/.exec(running.output.stdout)[1];
    await project.ok("upgrade -y");
    await expectShortFailure(
      project.run(`emulator --port ${project.host.split(":")[1]}`),
      "is in use",
    );
    running.child.kill("SIGTERM");
    expect((await running.done).code).toBe(143);
    await expectShortFailure(project.run("status"), "Cannot reach");
  });

  test("`emulator` falls back to Docker, runs a command, and removes the container", async () => {
    // Stands in for Docker by publishing the tests' emulator on the port that it is asked for.
    const docker = `#!${process.execPath}
      const net = require("net"), args = process.argv.slice(2);
      require("fs").appendFileSync("docker.log", args.join(" ") + "\\n");
      if (args[0] === "run") net.createServer((outer) => {
        outer.on("error", () => {}).pipe(net.connect(${emulatorHost.split(":")[1]}, "127.0.0.1")).pipe(outer);
      }).listen(args[args.indexOf("--publish") + 1].split(":")[1], "127.0.0.1");`;
    const project = new Project().write("bin/docker", docker);
    chmodSync(join(project.dir, "bin/docker"), 0o755);
    const command = [
      process.execPath,
      "-e",
      "console.log(process.env.SPANNER_EMULATOR_HOST); process.exit(7)",
    ];
    const { code, stdout } = await project.run(["emulator", "--port", "0", "--", ...command], {
      env: { PATH: join(project.dir, "bin") },
    });
    expect(code).toBe(7);
    await until(() => project.read("docker.log").includes("rm --force spanshift-emulator-"));
    expect(project.read("docker.log")).toContain(
      `--publish ${stdout.trim()}:9010 gcr.io/cloud-spanner-emulator/emulator`,
    );
  });
});
