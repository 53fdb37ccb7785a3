import { whyNotAlterable } from "../../usage.js";
import { alterationOf, type Rule } from "../rule.js";

export const typeChange: Rule = {
  name: "type-change",
  severity: "error",
  onChange(change, scene) {
    const altered = alterationOf(change, scene);
    if (!altered || !scene.isCertain(altered.table.name)) return;
    const obstacle = whyNotAlterable(scene.schema, altered.table, altered.old, altered.next);
    return (
      obstacle?.about === "type" && {
        message: `${altered.title}: ${obstacle.reason}.`,
        fix: "Add a column of the new type, fill it, move the application to it, and drop the old one.",
      }
    );
  },
};
