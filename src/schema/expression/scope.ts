import type { Name } from "../model.js";
import type { Term } from "./terms.js";

/** A column of a table or of a query's result. */
export interface Output {
  /** Empty for an item that has none. */
  readonly name: string;
  readonly type: string;
  /** The key of a literal leaves out a type that the context may give it. Here there is none. */
  readonly isLiteral?: boolean;
  /** NULL or a string, which in a set operation takes the type of the other queries' column. */
  readonly isUntyped?: boolean;
}

export interface Field extends Output {
  readonly term: Term;
  readonly hidden?: boolean | undefined;
  /** The table or view that it is a column of. */
  readonly of?: Name | undefined;
}

/** Something in a FROM clause. */
export interface Range {
  /** Stands for it in keys, in place of any alias. */
  readonly id: string;
  /** The names that it goes by, folded as the dialect does. */
  readonly aliases: readonly string[];
  /** Undefined when they are not known. */
  readonly fields: readonly Field[] | undefined;
  readonly of?: Name | undefined;
  /** What its alias alone stands for, when it is the elements of an array. */
  readonly element?: Term | undefined;
}

/** The names that an expression can use. */
export interface Scope {
  readonly ranges: readonly Range[];
  /** The known columns in the order of `*`, in which a column of USING comes once. */
  readonly fields: readonly Field[];
  /** Names that need no table: of USING, WITH OFFSET and lambdas, and the aliases of items. */
  readonly locals?: readonly Field[];
  /** The queries of WITH. */
  readonly queries?: readonly Range[];
  readonly outer?: Scope | undefined;
}

export const NO_NAMES: Scope = { ranges: [], fields: [] };
