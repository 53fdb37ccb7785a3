import type { Rule } from "../rule.js";
import { alreadyExists } from "./already-exists.js";
import { alterColumnDropsClause } from "./alter-column-drops-clause.js";
import { dropColumn } from "./drop-column.js";
import { dropTable } from "./drop-table.js";
import { indexPosition } from "./index-position.js";
import { keyChange } from "./key-change.js";
import { missingSemicolon } from "./missing-semicolon.js";
import { noDowngrade } from "./no-downgrade.js";
import { notIdempotent } from "./not-idempotent.js";
import { notNullWithoutDefault } from "./not-null-without-default.js";
import { notPartitionable } from "./not-partitionable.js";
import { protoTypeSyntax } from "./proto-type-syntax.js";
import { renameWithoutSynonym } from "./rename-without-synonym.js";
import { shortenColumn } from "./shorten-column.js";
import { stillInUse } from "./still-in-use.js";
import { timestampFirst } from "./timestamp-first.js";
import { typeChange } from "./type-change.js";
import { unboundedDml } from "./unbounded-dml.js";
import { unknownColumn } from "./unknown-column.js";
import { unknownObject } from "./unknown-object.js";
import { validatesExistingRows } from "./validates-existing-rows.js";

export const RULES: readonly Rule[] = [
  notNullWithoutDefault,
  keyChange,
  typeChange,
  stillInUse,
  alreadyExists,
  unknownColumn,
  notPartitionable,
  protoTypeSyntax,
  missingSemicolon,
  unknownObject,
  dropTable,
  dropColumn,
  shortenColumn,
  alterColumnDropsClause,
  renameWithoutSynonym,
  timestampFirst,
  indexPosition,
  validatesExistingRows,
  unboundedDml,
  notIdempotent,
  noDowngrade,
];
