import { isKeyColumn } from "../../model.js";
import { whyNotAlterable } from "../../usage.js";
import { alterationOf, type Rule } from "../rule.js";

const fix =
  "Create a table with the key that you need, copy the rows with ctx.backfill, and drop the old table.";

export const keyChange: Rule = {
  name: "key-change",
  severity: "error",
  onChange(change, scene) {
    if (change.action === "add key")
      return { message: `Spanner cannot change the primary key of ${change.table.text}.`, fix };
    if (!("table" in change) || !change.table || !scene.isCertain(change.table)) return;
    const table = scene.schema.get("TABLE", change.table);
    if (change.action === "drop column" && table && isKeyColumn(table, change.name)) {
      return {
        message: `${table.name.text}.${change.name.text} is part of the primary key, and cannot be dropped.`,
        fix,
      };
    }
    const altered = alterationOf(change, scene);
    const obstacle =
      altered && whyNotAlterable(scene.schema, altered.table, altered.old, altered.next);
    return obstacle?.about === "key" && { message: `${altered?.title}: ${obstacle.reason}.`, fix };
  },
};
