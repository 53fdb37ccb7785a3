import fc from "fast-check";
import { expect, test } from "vitest";
import { readSurface } from "../../src/migrations/module-surface.js";
import { renderModule } from "../../src/migrations/templates.js";
import { usualCalls } from "../../src/migrations/usual-calls.js";

const SQL = [{ sql: "CREATE TABLE t (id INT64) PRIMARY KEY (id)", notes: ["A note"] }];

test.each([
  { revision: "20260101_000000", parent: null, description: "first", upgrade: [], downgrade: [] },
  { revision: "2", parent: "1", description: "it's über", upgrade: SQL, downgrade: undefined },
])("what `new` writes is read without the parser, as the parser reads it: $revision", (draft) => {
  const text = renderModule(draft);
  const factsOf = ({ names, literal }) => [
    names,
    ...["revision", "downRevision", "description"].map(literal),
  ];
  // Only the parser would notice the syntax error, and only the parser is used behind a comment.
  const unparsed = readSurface("m.ts", `${text}\n)`);
  expect(factsOf(unparsed)).toEqual(factsOf(readSurface("m.ts", `// A comment\n${text}`)));
  expect(() => unparsed.syntax()).toThrow("m.ts");
});

test("its calls are read as the parser reads them, or left to the parser, whatever is edited", () => {
  const upgrade = [...SQL, { sql: 'CREATE VIEW v AS\n  SELECT "é"' }, { sql: 'SELECT "\\"' }];
  const text = renderModule({
    revision: "1",
    parent: null,
    description: "",
    upgrade,
    downgrade: [],
  });
  expect([...usualCalls("m.ts", text).keys()]).toEqual(["upgrade", "downgrade"]);
  const edit = fc.tuple(
    fc.nat(text.length),
    fc.nat(1),
    fc.constantFrom("", ...'"`\\,$\n\u2028/]x ', "${1}"),
  );
  const agrees = ([at, removed, added]) => {
    const edited = text.slice(0, at) + added + text.slice(at + removed);
    for (const [name, call] of usualCalls("m.ts", edited) ?? [])
      expect([call]).toEqual(readSurface("m.ts", `/**/${edited}`).plainCalls(name));
  };
  fc.assert(fc.property(edit, agrees), { seed: 1, numRuns: 2000 });
});
