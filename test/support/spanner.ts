import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, inject } from "vitest";
import { Cloud, type CloudSettings } from "./cloud.js";
import { SpannerProxy } from "./proxy.js";

export const emulatorHost: string = inject("emulatorHost");
export const withEmulator = describe.skipIf(!emulatorHost);

/** Whether this file runs in cloud mode, in which every project connects as to Cloud Spanner. */
export const inCloud: boolean = inject("cloud") ?? false;

export const DIALECTS = ["googlesql", "postgresql"];

const secrets: string = inject("secrets");
export const SERVICE_ACCOUNT = join(secrets, "account.json");

/** A proxy that passes for Cloud Spanner: TLS, credentials, and the behaviour of cloud.ts. */
export function startCloud(settings?: CloudSettings) {
  const proxy = new SpannerProxy(emulatorHost, new Cloud(settings));
  return proxy.listen({
    private_key: readFileSync(join(secrets, "tls.key")),
    cert_chain: readFileSync(join(secrets, "tls.pem")),
  });
}

/** What the projects of a file in cloud mode connect to, until a test gives one its own proxy. */
export const sharedCloud = inCloud && emulatorHost ? await startCloud() : undefined;
