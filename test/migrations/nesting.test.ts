import { expect, test } from "vitest";
import { check, diff, upgrade } from "../../dist/index.js";
import { ddl, failure, Project, scripted } from "../support/project.js";
import { DIALECTS, withEmulator } from "../support/spanner.js";

const DEPTH = 100_000;
const nest = (open: string, inside: string, close = "", depth = DEPTH) =>
  open.repeat(depth) + inside + close.repeat(depth);

test.each([
  ["arrays", nest("[", "", "]")],
  ["parentheses", nest("(", "1", ")")],
  ["objects", `x = ${nest("{a:", "1", "}")}`],
  ["blocks", nest("{", "", "}")],
  ["templates", nest("`${", "1", "}`")],
  ["a sum", nest("'a' + ", "'b'")],
  ["unary operators", nest("!", "1")],
  ["keywords", nest("typeof ", "1")],
  ["arrows", nest("async a => ", "1")],
  ["conditions", nest("a ? b : ", "1")],
  ["calls", `a${"()".repeat(DEPTH)}`],
  ["else if", nest("if (a) b, c; else ", "{}")],
  ["loops", nest("while (a) ", ";")],
  ["labels", nest("a: ", ";")],
  ["type arguments", `let x: ${nest("A<B, ", "C", ">")}`],
  ["casts", `a${" as A".repeat(DEPTH)}`],
])("%s nested past the limit are refused by file and line", async (_, code) => {
  const { problems } = await check(new Project().ts("1", code).options);
  expect(problems).toEqual([expect.stringMatching(/1\.ts:5: is nested beyond the limit of \d/)]);
});

test("what is long, or deep only inside text, is read", async () => {
  const brackets = "(".repeat(5000);
  const project = new Project()
    .ts("1", `await ctx.executeDdl(${nest("' ' + ", "'CREATE SCHEMA a'", "", 2900)});`)
    .ts("2", "if (a) { await b.c(1 < 2) }\nawait d.e()\n".repeat(4000))
    .ts("3", `// ${brackets}\nx = ["${brackets}", \`${brackets}\`, ${"/[(]/, -1, ".repeat(4000)}];`)
    .ts("4", `x = ${nest("a + ", "1", "", 2900)}; y = ${nest("[", "", "]", 490)}`)
    .ts("5", "");
  const aliases = Array.from(
    { length: 20_000 },
    (_, n) => `const a${n + 1} = ${n < 18_000 ? `a${n}` : `[a${n}]`};`,
  );
  project.write(
    "migrations/5.ts",
    `const a0 = 1;${aliases.join("\n")}${project.read("migrations/5.ts")}`,
  );
  expect(await check(project.options)).toMatchObject({ problems: [], checked: 5 });
});

test.each(DIALECTS)("deep SQL is refused by file and line in %s", async (dialect) => {
  const view = (depth: number) =>
    `CREATE VIEW v SQL SECURITY INVOKER AS SELECT ${nest("(", "1", ")", depth)} AS a`;
  const project = new Project({ dialect })
    .sql("1", view(DEPTH))
    .write("schema.sql", `\n${view(DEPTH)}`);
  expect((await check(project.options)).problems[0]).toMatch(/1\.sql:5: the SQL is nested beyond/);
  project.remove("migrations/1.sql").ts("1", ddl(view(DEPTH)), undefined, null);
  expect((await check(project.options)).problems[0]).toMatch(/1\.ts:5: the SQL is nested beyond/);
  const options = { ...project.options, from: "migrations", to: "schema.sql" };
  project.ts("1", ddl(view(500)), undefined, null);
  expect((await failure(diff(options))).message).toMatch(/schema\.sql:2: the SQL is nested beyond/);
});

test("a chain of NOT counts as nesting", async () => {
  const project = new Project().sql("1", `DELETE FROM t WHERE ${nest("NOT ", "a")}`);
  expect((await check(project.options)).problems[0]).toMatch(/1\.sql:5: the SQL is nested beyond/);
});

test("deep TOML is refused by file and line", async () => {
  const error = await failure(
    check(new Project({ settings: `a = ${nest("[", "", "]")}` }).options),
  );
  expect(error.message).toMatch(/^\S*spanshift\.toml:2 is not valid TOML: .{1,200}$/);
});

withEmulator("a helper that is nested too deeply", () => {
  test.each(["ts", "mjs"])("is named with its line: .%s", async (extension) => {
    const project = new Project()
      .write(`migrations/_deep.${extension}`, `\nexport const x = ${nest("[", "", "]")};`)
      .ts("1", scripted("x;"));
    project.write(
      "migrations/1.ts",
      `import { x } from "./_deep.${extension}";\n${project.read("migrations/1.ts")}`,
    );
    expect((await failure(upgrade(project.options))).message).toContain(
      `_deep.${extension}:2: is nested`,
    );
  });
});
