import { listSome } from "../../../base/words.js";
import { describeObject, isKeyColumn } from "../../model.js";
import { type Use, usesOfColumn, usesOfObject } from "../../usage.js";
import { alterationOf, type Complaint, type Rule } from "../rule.js";

function complain(what: string, uses: readonly Use[]): Complaint | false {
  const users = uses.filter(({ certain }) => certain).map(({ description }) => description);
  return (
    users.length > 0 && {
      message: `${what} while it is needed by ${listSome(users)}.`,
      fix: "Drop or change what needs it first.",
    }
  );
}

export const stillInUse: Rule = {
  name: "still-in-use",
  severity: "error",
  onChange(change, scene) {
    const { schema, isCertain } = scene;
    if (
      change.action === "drop" &&
      change.name &&
      ["TABLE", "VIEW", "INDEX", "SEQUENCE"].includes(change.kind)
    ) {
      const object = schema.get(change.kind, change.name);
      const uses = object
        ? usesOfObject(schema, object).filter(({ by }) => isCertain(by.name))
        : [];
      return object && complain(`Spanner cannot drop ${describeObject(object)}`, uses);
    }
    if (change.action !== "drop column" && change.action !== "alter column") return;
    const table = schema.get("TABLE", change.table);
    const uses = table
      ? usesOfColumn(schema, table, change.name).filter(({ by }) => isCertain(by.name))
      : [];
    if (change.action === "drop column")
      return complain(`Spanner cannot drop ${change.table.text}.${change.name.text}`, uses);
    const altered = alterationOf(change, scene);
    if (altered && altered.old.notNull !== altered.next.notNull) {
      const indexes = uses.filter(
        ({ by }) =>
          by.kind === "INDEX" &&
          by.flavour === "INDEX" &&
          !by.nullFiltered &&
          !by.where &&
          isKeyColumn(by, change.name),
      );
      if (indexes.length > 0)
        return complain(`Spanner cannot change whether ${altered.title} may be NULL`, indexes);
    }
    const constraints = uses.filter(({ part }) => typeof part === "object" && "kind" in part);
    return (
      altered &&
      altered.old.type.base !== altered.next.type.base &&
      complain(`Spanner cannot change the type of ${altered.title}`, constraints)
    );
  },
};
