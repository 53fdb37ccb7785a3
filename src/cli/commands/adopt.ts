import { type CommandSpec, flag } from "../command.js";
import { printChanges } from "../results.js";

export const adopt: CommandSpec<{ table?: string }> = {
  usage: "adopt [tool]",
  summary: "record what another migration tool applied",
  reach: "changes",
  options: [flag("--table <name>", "the tool's history table, if it is not the default")],
  examples: [
    ["adopt --dry-run", "detect the tool, and see what would be recorded"],
    [
      "adopt wrench --env production",
      "or python, roryq-wrench, golang-migrate, flyway, migrations-runner, sebspark",
    ],
    ["adopt liquibase --table CHANGES", "or goose; here with a table of another name"],
  ],
  async run({ api, args: [tool], options, output }) {
    const result = await api.adopt({ ...options, tool });
    printChanges(result, output, `all that ${result.tool} applied is recorded`);
  },
};
