import { didYouMean } from "../base/words.js";
import type { SqlTool } from "../config/file.js";
import { kindOf, verbOf } from "../sql/classify.js";
import { SqlError } from "../sql/lexer.js";
import type { ReadOptions, Step } from "./migration.js";
import type { BodyStatement } from "./sql-body.js";

/** What a SQL file leaves unsaid, and the tool that it was written for decides. */
interface Conventions {
  /** Whether UPDATE and DELETE are partitioned DML. */
  readonly partitioned: boolean;
  /** Whether each DML statement commits alone. */
  readonly autocommit: boolean;
  /** Whether each DML statement runs until it changes no row. */
  readonly repeat: boolean;
  /** Whether `${NAME}` is a variable. */
  readonly variables: boolean;
}

const OURS: Conventions = { partitioned: false, autocommit: false, repeat: false, variables: true };

const BY_TOOL: Record<SqlTool, Partial<Conventions>> = {
  wrench: { partitioned: true, variables: false },
  "roryq-wrench": {},
  "golang-migrate": { variables: false },
  flyway: { autocommit: true },
  "migrations-runner": { variables: false },
  sebspark: { autocommit: true, variables: false },
};

/** `statementKind` is the value of roryq/wrench's `@wrench.StatementKind` comment. */
export function conventionsOf(tool: SqlTool | undefined, statementKind?: string): Conventions {
  const kind = statementKind?.toLowerCase();
  return {
    ...OURS,
    ...(tool && BY_TOOL[tool]),
    ...(kind && { partitioned: kind === "partitioneddml", repeat: kind === "convergentdml" }),
  };
}

/** Commands of Spanner's drivers, which files written for Flyway may hold. */
export const BATCH_MARKER = /^(START\s+BATCH(\s+(DDL|DML))?|RUN\s+BATCH)$/i;
const BEGIN = /^(BEGIN(\s+TRANSACTION)?|START\s+TRANSACTION)$/i;
const COMMIT = /^COMMIT(\s+TRANSACTION)?$/i;
const DML_MODE = /^SET\s+(?:SPANNER\.)?AUTOCOMMIT_DML_MODE\s*(?:=|TO)\s*'(\w+)'$/i;

/** A variable's place, or with a backslash before it, that very text. */
export const VARIABLE = /(\\?)\$\{([a-z_][\w.:-]*)\}/gi;

/** Decides how each statement runs. Throws `SqlError`. */
export function toSteps(
  statements: readonly BodyStatement[],
  conventions: Conventions,
  options: ReadOptions,
): Step[] {
  const { dialect } = options;
  const steps: Step[] = [];
  let { partitioned } = conventions;
  let inBlock = false;
  let transactionIsOpen = false;
  for (const statement of statements) {
    const { sql: template, line, skipOnEmulator } = statement;
    const mode = DML_MODE.exec(template)?.[1];
    if (mode) partitioned = mode.toUpperCase() === "PARTITIONED_NON_ATOMIC";
    if (mode || [BATCH_MARKER, BEGIN, COMMIT].some((command) => command.test(template))) {
      inBlock = /^(START|BEGIN)/i.test(template);
      transactionIsOpen = false;
      continue;
    }
    const sql = conventions.variables ? fillIn(template, options, line) : template;
    const verb = verbOf(sql, dialect);
    if (["SET", "ROLLBACK", "ABORT"].includes(verb)) {
      throw new SqlError(
        `${verb} is a command of a database driver, which Spanner does not run`,
        line,
      );
    }
    const partitionable = verb === "UPDATE" || verb === "DELETE";
    if (statement.partitioned && !partitionable) {
      throw new SqlError(
        `spanshift:partitioned goes with UPDATE or DELETE, not with ${verb}`,
        line,
      );
    }
    const step = { sql, template, line, skipOnEmulator };
    if (kindOf(sql, dialect) === "ddl") {
      steps.push({ ...step, kind: "ddl", descriptors: statement.descriptors });
    } else if (statement.partitioned || (partitioned && partitionable)) {
      steps.push({ ...step, kind: "partitioned" });
    } else {
      steps.push({
        ...step,
        kind: "dml",
        joinsPrevious: transactionIsOpen,
        repeat: conventions.repeat,
      });
    }
    const commitsAlone = conventions.repeat || (conventions.autocommit && !inBlock);
    transactionIsOpen = steps.at(-1)?.kind === "dml" && !commitsAlone;
  }
  return steps;
}

function fillIn(sql: string, { variables, lenient }: ReadOptions, firstLine: number): string {
  return sql.replace(VARIABLE, (match, escaped, name: string, at: number) => {
    if (escaped) return match.slice(1);
    if (Object.hasOwn(variables, name)) return variables[name] ?? "";
    if (lenient) return name.replace(/\W/g, "_");
    const line = firstLine + sql.slice(0, at).split("\n").length - 1;
    const advice =
      didYouMean(name, Object.keys(variables)) ||
      ` Define it under the environment's variables in spanshift.toml, or write \\${match} for that very text.`;
    throw new SqlError(`the variable ${match} is not defined.${advice}`, line);
  });
}
