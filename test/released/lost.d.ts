// Compares a released type with today's. The result is a union of messages, or `never`.
// `Out` is true for what spanshift gives to a program, and false for what it takes.

type Nothing = null | undefined;
type Opaque = string | number | bigint | boolean | Date | URL | Uint8Array | AbortSignal;
type Callable = (...args: never[]) => unknown;
type Not<B> = B extends true ? false : true;
type Unless<Condition, Message> = [Condition] extends [never] ? never : Message;
type Widened<T> = T extends string
  ? string
  : T extends number
    ? number
    : T extends boolean
      ? boolean
      : T extends object
        ? object
        : T;

export type Lost<
  Old,
  New,
  Path extends string,
  Out,
  Depth extends 0[] = [],
> = Depth["length"] extends 9
  ? never
  : unknown extends Old | New
    ? never
    : Path extends `${string}${"Context" | "TestDatabase" | "TestDatabase()"}.database`
      ? [New] extends [Old]
        ? never
        : `${Path} has changed`
      :
          | (Out extends true
              ? Unless<Exclude<Widened<New>, Widened<Old>>, `${Path} may be of another type`>
              : never)
          | LostMember<Old, New, Path, Out, [...Depth, 0]>;

type LostMember<Old, New, Path extends string, Out, Depth extends 0[]> = Old extends Nothing
  ? Out extends true
    ? never
    : Old extends New
      ? never
      : `${Path} is required`
  : Old extends Opaque
    ? Old extends New
      ? never
      : `${Path} has lost ${Old extends string ? Old : "a type"}`
    : Old extends Promise<infer Value>
      ? Lost<Value, Awaited<New>, Path, Out, Depth>
      : Old extends readonly (infer Item)[]
        ? Lost<Item, Extract<New, readonly unknown[]>[number], `${Path}[]`, Out, Depth>
        : Old extends Callable
          ? LostCall<Old, Extract<New, Callable>, Path, Out, Depth>
          : LostFields<Old, Counterpart<Old, New>, Path, Out, Depth>;

type LostCall<
  Old extends Callable,
  New extends Callable,
  Path extends string,
  Out,
  Depth extends 0[],
> = [New] extends [never]
  ? `${Path} is no function`
  :
      | Lost<ReturnType<Old>, ReturnType<New>, `${Path}()`, Out, Depth>
      | {
          [At in "0" | "1" | "2"]: Lost<
            Argument<Old, At>,
            Argument<New, At>,
            `${Path}(${At})`,
            Not<Out>,
            Depth
          >;
        }["0" | "1" | "2"];

type Argument<F extends Callable, At> = At extends keyof Parameters<F>
  ? Parameters<F>[At]
  : undefined;

/** The member of a union that has the same `type` or `kind`. */
type Counterpart<Old, New> = New extends
  | Nothing
  | Opaque
  | Callable
  | readonly unknown[]
  | Promise<unknown>
  ? never
  : [Tag<Old>] extends [Tag<New>]
    ? New
    : never;
type Tag<T> = T extends { type: infer Name } ? Name : T extends { kind: infer Name } ? Name : never;

type LostFields<Old, New, Path extends string, Out, Depth extends 0[]> = [New] extends [never]
  ? `${Path} has lost a form`
  :
      | {
          [Key in keyof Old & string]-?: Key extends keyof New
            ? Lost<Old[Key], New[Key], `${Path}.${Key}`, Out, Depth>
            : `${Path}.${Key} is gone`;
        }[keyof Old & string]
      | (Out extends true
          ? never
          : Unless<Exclude<RequiredKeys<New>, keyof Old>, `${Path} needs a new field`>);

type RequiredKeys<T> = { [Key in keyof T]-?: undefined extends T[Key] ? never : Key }[keyof T];
