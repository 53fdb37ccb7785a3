import { generateKeyPairSync } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import selfsigned from "selfsigned";
import { SpanshiftError, startEmulator } from "../../dist/index.js";

/** For cloud mode: a certificate that the clients trust, and a key that signs its own tokens. */
function makeSecrets() {
  const folder = mkdtempSync(join(tmpdir(), "spanshift-secrets-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  const tls = selfsigned.generate([{ name: "commonName", value: "localhost" }], {
    keySize: 2048,
    algorithm: "sha256",
    extensions: [{ name: "subjectAltName", altNames: [{ type: 2, value: "localhost" }] }],
  });
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const account = {
    type: "service_account",
    project_id: "test",
    client_email: "ci@test.invalid",
    private_key: privateKey.export({ type: "pkcs8", format: "pem" }),
  };
  writeFileSync(join(folder, "tls.key"), tls.private);
  writeFileSync(join(folder, "tls.pem"), tls.cert);
  writeFileSync(join(folder, "account.json"), JSON.stringify(account));
  process.env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH = join(folder, "tls.pem");
  process.env.no_grpc_proxy = "localhost";
  return folder;
}

/** One emulator serves all tests; each test has a database of its own. */
export default async function setup({ provide }) {
  for (const name of Object.keys(process.env)) {
    if (/^(SPANSHIFT_|SPANNER_EMULATOR_HOST|GOOGLE_APPLICATION_CREDENTIALS)/.test(name))
      delete process.env[name];
  }
  provide("secrets", makeSecrets());
  try {
    const emulator = await startEmulator({ port: 0 });
    provide("emulatorHost", emulator.host);
    let expected = false;
    emulator.stopped.then(() => {
      if (expected) return;
      console.error("The emulator has crashed, so the remaining tests could only time out.");
      process.kill(process.pid, "SIGINT");
    });
    return () => {
      expected = true;
      return emulator.stop();
    };
  } catch (error) {
    if (process.env.CI || !(error instanceof SpanshiftError)) throw error;
    const warn = () =>
      console.warn(
        `\n!!! SKIPPING EVERY TEST THAT NEEDS THE EMULATOR\n!!! ${error.message}\n!!! ${error.hint}\n`,
      );
    warn();
    provide("emulatorHost", "");
    return warn;
  }
}
