import type { DatabaseInfo, Dialect } from "../base/types.js";
import { loadConfig } from "../config/config.js";
import { dumpSchema } from "../session/schema-dump.js";
import { type Options, withSession } from "../session/session.js";

export interface SchemaResult {
  readonly database: DatabaseInfo;
  readonly dialect: Dialect;
  readonly statements: readonly string[];
  /** The serialized FileDescriptorSet of the proto bundle; empty when there is none. */
  readonly protoDescriptors: Uint8Array;
}

/** The live schema. `all` includes spanshift's own tables. */
export async function schema(options: Options & { all?: boolean } = {}): Promise<SchemaResult> {
  return withSession(loadConfig(options), options, async (session) => {
    await session.connect();
    const own = options.all ? [] : Object.values(session.config.tables);
    const { statements, protoDescriptors } = await dumpSchema(session, own);
    return {
      database: session.connection.target.info,
      dialect: session.dialect,
      statements,
      protoDescriptors,
    };
  });
}
