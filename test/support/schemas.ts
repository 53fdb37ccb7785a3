import { diff } from "../../dist/index.js";
import { Project } from "./project.js";

/** The difference between two schema files, a.sql and b.sql. */
export const diffOf = (from, to, options = {}) =>
  diff({
    cwd: new Project().write("a.sql", from).write("b.sql", to).dir,
    from: "a.sql",
    to: "b.sql",
    ...options,
  });

export const sqlOf = ({ statements }) => statements.map(({ sql }) => sql.replace(/\s+/g, " "));

/** The table Pots, with the key Id. */
export const pots = (columns = "", tail = "") =>
  `CREATE TABLE Pots (Id INT64 NOT NULL, ${columns}) PRIMARY KEY (Id)${tail};`;

export const pgPots = (columns = "", tail = "") =>
  `CREATE TABLE pots (id bigint PRIMARY KEY${columns && `, ${columns}`}) ${tail};`;

export const view = (name, query) => `CREATE VIEW ${name} SQL SECURITY INVOKER AS ${query};`;

/** Cases that name a lower-case table or PostgreSQL's clauses are in that dialect. */
export const dialectOf = (...texts) =>
  /\bpots\b|STORAGE '|spanner\./.test(texts.join()) ? "postgresql" : "googlesql";
