// Rules for the proxy that play Cloud Spanner's behaviour.
import { onTestFinished } from "vitest";
import { type CloudSettings, cellsOf, operationReply } from "./cloud.js";
import { type Project, until } from "./project.js";
import { type Call, SpannerProxy, status } from "./proxy.js";
import { emulatorHost, inCloud, startCloud } from "./spanner.js";

/** Routes the project's runs through a new proxy. */
export async function proxyFor(project: Project, settings?: CloudSettings) {
  if (inCloud) return cloudFor(project, settings);
  const proxy = await new SpannerProxy(emulatorHost).listen();
  onTestFinished(() => proxy.close());
  project.host = proxy.host;
  return proxy;
}

/** Routes the project's runs through a new proxy in cloud mode. */
export async function cloudFor(project: Project, settings?: CloudSettings) {
  const proxy = await startCloud(settings);
  onTestFinished(() => proxy.close());
  project.useCloud(proxy);
  return proxy;
}

export const isUserDdl = ({ method, request }: Call) =>
  method === "UpdateDatabaseDdl" && !/spanshift_/.test(request.statements.join());

/** Whether a commit writes to a table, or to the journal with the given text. */
export const commitWith = ({ method, request }: Call, text: string) =>
  method === "Commit" && JSON.stringify(request.mutations ?? []).includes(text);

/** Lets `count` schema changes and journal writes through, and then no write, as if the process had died. */
export function cutAfter(proxy: SpannerProxy, count: number) {
  let left = count;
  proxy.rule = (call, forward) => {
    if (call.method === "UpdateDatabaseDdl" || commitWith(call, "_journal")) left--;
    if (left < 0 && /Commit|UpdateDatabaseDdl/.test(call.method))
      throw status("PERMISSION_DENIED", "The test has cut it off");
    return forward();
  };
  return {
    /** Lets all through again, and says whether it came to the cut. */
    end() {
      proxy.rule = (_, forward) => forward();
      return left < 0;
    },
  };
}

/** Refuses whatever roles/spanner.databaseReader does not allow. */
export function readOnly(call: Call, forward) {
  const reads = [
    "CreateSession",
    "BatchCreateSessions",
    "DeleteSession",
    "ExecuteStreamingSql",
    "GetDatabaseDdl",
  ];
  if (reads.includes(call.method) && !call.request.transaction?.begin?.readWrite) return forward();
  throw status("PERMISSION_DENIED", `Caller is missing IAM permission for ${call.method}`);
}

/** Keeps each of the user's DDL operations pending, with nothing applied, until the test ends it. */
export function slowDdl(proxy: SpannerProxy) {
  const operations = new Map();
  const describe = (operation) => {
    const { statements } = operation.request;
    const progress = statements.map((_, index) => ({
      progressPercent: index < operation.applied ? 100 : play.percent,
    }));
    return operationReply({ ...operation, statements }, { progress, throttled: play.throttled });
  };
  const pending = () => [...operations.values()].find(({ done }) => !done);
  const play = {
    percent: 0,
    throttled: false,
    /** False lets later operations through at once. */
    holding: true,
    started: () => until(pending),
    /** Applies the statements, or only the first `applied` of them before ending with `error`. */
    async finish({ applied = undefined, error = undefined } = {}) {
      const operation = pending();
      const statements = operation.request.statements.slice(0, applied);
      while (statements.length > 0) {
        const refusal = await operation
          .forward({ ...operation.request, operationId: "", statements })
          .then(
            () => {},
            (thrown) => thrown,
          );
        if (!refusal) break;
        if (!/concurrent schema change/.test(refusal.message)) throw refusal;
      }
      Object.assign(operation, { applied: statements.length, done: true, error });
    },
    forget: () => operations.clear(),
  };
  proxy.rule = (call, forward) => {
    const { method, request } = call;
    if (method === "GetOperation" && operations.has(request.name))
      return describe(operations.get(request.name));
    if (!isUserDdl(call)) return forward();
    const name = `${request.database}/operations/${request.operationId}`;
    if (operations.has(name)) throw status("ALREADY_EXISTS", "The operation already exists");
    if (!play.holding) return forward();
    operations.set(name, { name, request, forward, applied: 0, done: false });
    return describe(operations.get(name));
  };
  return play;
}

/** Refuses a commit with more cells of the user's tables than `limit`, as Cloud Spanner does past 80,000. */
export const mutationLimit =
  (limit: number) =>
  async ({ request }: Call, forward) => {
    if (cellsOf(request) > limit)
      throw status("INVALID_ARGUMENT", "The transaction contains too many mutations.");
    return forward();
  };
