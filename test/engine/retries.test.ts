import { Metadata } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { upgrade } from "../../dist/index.js";
import { commitWith, isUserDdl, proxyFor } from "../support/plays.js";
import { Project, scripted } from "../support/project.js";
import { status as rpcStatus } from "../support/proxy.js";
import { INCREMENT, seeded } from "../support/seeded.js";
import { withEmulator } from "../support/spanner.js";

withEmulator("transient errors", () => {
  test.each([
    ["UNAVAILABLE", "Connection reset"],
    ["ABORTED", "Transaction was aborted"],
    ["RESOURCE_EXHAUSTED", "Quota exceeded for quota metric 'Administrative requests'"],
    ["NOT_FOUND", "Session not found: x"],
  ])("%s on the first try of every kind of call changes nothing", async (name, message) => {
    const project = seeded().ts(
      "2",
      scripted(
        `await ctx.transaction(async (tx) => { await tx.executeDml("${INCREMENT}").catch(() => {}); });`,
      ),
    );
    const seen = new Set();
    (await proxyFor(project)).rule = ({ method, request }, forward) => {
      const key = `${method} ${request.sql}`;
      if (seen.has(key) || (name === "NOT_FOUND" && !request.session?.length)) return forward();
      seen.add(key);
      throw rpcStatus(name, message);
    };
    await upgrade(project.options);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("1");
  });

  test("partitioned DML continues from its resume token after a dropped stream", async () => {
    const project = seeded().sql("2", "-- spanshift:partitioned\nUPDATE t1 SET n = 1 WHERE true");
    const proxy = await proxyFor(project);
    function* dropped() {
      yield { resumeToken: Buffer.from("here") };
      throw rpcStatus("INTERNAL", "Received RST_STREAM with code 2");
    }
    proxy.rule = ({ request }, forward) => {
      if (!request.sql?.startsWith("UPDATE")) return forward();
      return request.resumeToken?.length
        ? forward({ ...request, resumeToken: undefined })
        : dropped();
    };
    await upgrade(project.options);
    expect(proxy.to("BeginTransaction")).toHaveLength(1);
    expect(await project.db.value("SELECT SUM(n) FROM t1")).toBe("2");
  });

  test("backoff grows, unless Spanner names the delay", async () => {
    const project = new Project().table("1");
    const retryInfo = new Metadata();
    retryInfo.set("google.rpc.retryinfo-bin", Buffer.from([10, 5, 16, 0xc0, 0x9f, 0xab, 3]));
    const refusals = [undefined, undefined, undefined, retryInfo];
    (await proxyFor(project)).rule = (call, forward) =>
      isUserDdl(call) && refusals.length > 0
        ? Promise.reject(rpcStatus("RESOURCE_EXHAUSTED", "Quota exceeded", refusals.shift()))
        : forward();
    const delays = [];
    await upgrade({
      ...project.options,
      onEvent: (event) => event.type === "retry" && delays.push(event.delayMs),
    });
    expect(delays[2]).toBeGreaterThan(delays[0]);
    expect(delays[3]).toBe(7);
  });

  test("a commit whose reply is lost is not repeated, and its result reaches the script", async () => {
    const project = seeded().ts(
      "2",
      `globalThis.count = await ctx.transaction((tx) => tx.executeDml("${INCREMENT}"));`,
    );
    let lost = 0;
    (await proxyFor(project)).rule = async (call, forward) => {
      const replies = await forward();
      if (commitWith(call, "ctx.transaction") && lost++ === 0)
        throw rpcStatus("DEADLINE_EXCEEDED", "Deadline exceeded");
      return replies;
    };
    await upgrade(project.options);
    expect([lost, globalThis.count, await project.db.value("SELECT SUM(n) FROM t1")]).toEqual([
      1,
      1,
      "1",
    ]);
  });
});
