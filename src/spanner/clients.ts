import { createRequire } from "node:module";
import type * as Api from "@google-cloud/spanner-api";
import type * as Gax from "google-gax";
import { messageOf, SpanshiftError } from "../base/errors.js";
import { readTextFile } from "../base/text-file.js";
import { displayPath } from "../base/words.js";
import type { Target } from "../config/target.js";
import { gaxFor } from "./protos.js";

// Google's packages are CommonJS and slow to load, so each part is required when first needed.
const require = createRequire(import.meta.url);

export function gax(): typeof Gax {
  return require("google-gax");
}

let messages: Gax.protobuf.Root | undefined;

/** Decodes with the definitions that an admin client has loaded anyway. */
export function decodeDdlMetadata(
  bytes: Uint8Array,
): Api.protos.google.spanner.admin.database.v1.UpdateDatabaseDdlMetadata {
  messages ??= gax().protobufFromJSON(
    require("@google-cloud/spanner-api/build/protos/protos.json"),
  );
  const type = messages.lookupType("google.spanner.admin.database.v1.UpdateDatabaseDdlMetadata");
  return type.decode(bytes) as unknown as ReturnType<typeof decodeDdlMetadata>;
}

/** The package's entry point loads four clients and every message class; most runs need one. */
function clientClass<Name extends keyof typeof Api.v1>(
  name: Name,
  file: string,
): (typeof Api.v1)[Name] {
  return require(`@google-cloud/spanner-api/build/src/v1/${file}.js`)[name];
}

/** Loads the client for data, which takes long on a busy machine and so should not be timed. */
export function loadDataClient(): typeof Api.v1.SpannerClient {
  return clientClass("SpannerClient", "spanner_client");
}

export type Service = "spanner" | "databases" | "operations" | "instances";

/** Where and as whom to connect, in the form that all of Google's clients take. */
export function clientOptions(target: Target): Record<string, unknown> {
  const { address, credentialsPath } = target;
  const common = {
    projectId: target.info.projectId,
    ...(address && { servicePath: address.host, port: address.port }),
    "grpc.keepalive_time_ms": 120_000,
    "grpc.max_reconnect_backoff_ms": 5000,
  };
  if (!target.emulator) return { ...common, keyFilename: credentialsPath };
  return {
    ...common,
    sslCreds: gax().grpc.credentials.createInsecure(),
    // Without a client of its own, the library would look for default credentials.
    authClient: new (gax().googleAuthLibrary.PassThroughClient)(),
    "grpc.enable_http_proxy": 0,
    "grpc.service_config_disable_resolution": 1,
  };
}

/**
 * Opens a service through Google's generated client, and returns its authenticated stub. The
 * engine decides about every retry itself, so it calls the stub rather than the client's methods.
 */
export async function openStub(
  target: Target,
  service: Exclude<Service, "operations">,
): Promise<Partial<Record<Service, Gax.ClientStub>>> {
  const auth = await authenticate(target);
  const options = { ...clientOptions(target), auth };
  if (service === "spanner") {
    const client = new (loadDataClient())(options, gaxFor(gax(), ["v1"]));
    return { spanner: (await client.initialize()) as Gax.ClientStub };
  }
  const Client =
    service === "databases"
      ? clientClass("DatabaseAdminClient", "database_admin_client")
      : clientClass("InstanceAdminClient", "instance_admin_client");
  const client = new Client(
    options,
    gaxFor(gax(), ["admin", service === "databases" ? "database" : "instance"]),
  );
  const [stub, operations] = await Promise.all([
    client.initialize(),
    client.operationsClient.operationsStub,
  ]);
  return { [service]: stub, operations } as Record<Service, Gax.ClientStub>;
}

/** The clients report a credential problem as an unhandled rejection, so it is found here first. */
export async function authenticate(target: Target): Promise<Gax.GoogleAuth> {
  const keyFile = target.emulator ? undefined : target.credentialsPath;
  if (keyFile) checkKeyFile(keyFile);
  // With `defaultScopes` a key would sign tokens for an audience, which regional endpoints refuse.
  const scopes = ["https://www.googleapis.com/auth/cloud-platform"];
  const auth = new (gax().GoogleAuth)({ ...clientOptions(target), scopes });
  auth.useJWTAccessWithScope = true;
  try {
    await auth.getClient();
  } catch (error) {
    throw credentialsError(
      /Could not load the default credentials/.test(messageOf(error))
        ? "No Google Cloud credentials were found"
        : `The credentials cannot be used: ${messageOf(error)}`,
    );
  }
  return auth;
}

function checkKeyFile(path: string): void {
  const text = readTextFile(path, "credentials");
  try {
    if (typeof JSON.parse(text).type === "string") return;
  } catch {
    // The parser's message would quote the file, which may hold a secret.
  }
  throw credentialsError(`${displayPath(path)} is not a Google Cloud credentials file`);
}

export function credentialsError(message: string): SpanshiftError {
  return new SpanshiftError("credentials", message, {
    hint:
      "Run `gcloud auth application-default login`, or pass a key file with --credentials-path. " +
      "To use an emulator, set SPANNER_EMULATOR_HOST.",
  });
}
