import { expect, test } from "vitest";
import { readSurface } from "../../src/migrations/module-surface.js";
import { renderModule } from "../../src/migrations/templates.js";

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
