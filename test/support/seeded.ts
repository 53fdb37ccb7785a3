import { status } from "../../dist/index.js";
import { Project } from "./project.js";

export const states = async (project) =>
  (await status(project.options)).migrations.map(({ state }) => state);
export const INCREMENT = "UPDATE t1 SET n = n + 1 WHERE id = 1";
export const UNIQUE = "CREATE UNIQUE INDEX by_n ON t1 (n)";

/** t1 holds (1, 0) and (2, 0). */
export function seeded(setup = {}) {
  const project = new Project(setup);
  return project.sql(
    "1",
    `${project.createTable("t1")}; INSERT INTO t1 (id, n) VALUES (1, 0), (2, 0);`,
    "DROP TABLE t1",
  );
}
