/** What the compiler needs to know about the OIDs in a tree. */
export interface Catalog {
  type(id: number): Type;
  /** A type in pg_catalog. */
  builtin(name: string): Type;
  routine(id: number): Routine;
  operator(id: number): Routine;
  /** A function or operator in pg_catalog, by its signature. */
  find(signature: string): Routine;
  /** Undefined for the system's own relations. */
  relation(id: number): Relation | undefined;
  relationNamed(schema: string, name: string): Relation | undefined;
  collation(id: number): Collation;
}

export interface Type {
  readonly id: number;
  /** Its name if it is built in or from a known extension, else its kind: `anyenum`, `anyarray`, `record`, `other`. */
  readonly name: string;
  /** Qualified and quoted, for Postgres. */
  readonly reference: string;
  /** The type under all its domains. */
  readonly base: Type;
  /** The type that an array holds. */
  readonly element?: Type;
  /** The type of its arrays. */
  readonly array?: Type;
  /** What a range or a multirange holds. */
  readonly subtype?: Type;
  /** A composite's fields. */
  readonly attributes?: readonly Attribute[];
  /** An enum's labels, in order. */
  readonly labels?: readonly string[];
  /** Between the elements of its arrays. */
  readonly delimiter: string;
  /** A cast from text would refuse or alter its stored text, as happens if it is opaque or holds an opaque type. */
  readonly guardsInput: boolean;
  /** The source gave it an operator class, by which it sorts and groups unlike others of its kind. */
  readonly hasOwnOrder: boolean;
  /** The source gave it a cast to json, which `to_json` uses. */
  readonly hasOwnJson: boolean;
  /** The function that makes its binary format. */
  readonly send: string | null;
}

export interface Attribute {
  readonly number: number;
  readonly name: string;
  readonly type: Type;
  /** Its own type modifier, or else its domain's. */
  readonly modifier: number;
  readonly collation: number;
}

/** A function, an aggregate or an operator. */
export interface Routine {
  readonly name: string;
  /** `name(type,type)`, the key of its translation. Absent unless it is built in. */
  readonly signature?: string;
  /** Qualified and quoted, for Postgres. */
  readonly reference: string;
  readonly isOperator: boolean;
  readonly result: Type;
  readonly returnsSet: boolean;
  readonly volatile: boolean;
  /** Its OUT parameters, if it has several. */
  readonly outputs?: readonly Attribute[];
}

export interface Relation {
  readonly id: number;
  readonly schema: string;
  readonly name: string;
  readonly rowType: Type;
  readonly children: readonly number[];
}

export interface Collation {
  readonly reference: string;
  /** False if different strings may be equal. */
  readonly deterministic: boolean;
  /** `glibc` differs from `icu` in passing over punctuation at first. `other` is an order that DuckDB lacks. */
  readonly order: 'bytes' | 'icu' | 'glibc' | 'other';
  /** For `bytes`, the source's encoding if its bytes do not sort as those of UTF-8 do. */
  readonly encoding?: string;
  readonly isDefault?: boolean;
  /** For `icu` and `glibc`, DuckDB's name for the language. */
  readonly language: string;
  /** Which characters count as letters and have a case. `other` has rules of its own, as Turkish does. */
  readonly letters: 'ascii' | 'unicode' | 'other';
}

export const defaultCollation = 100;
/** Stands where a type has no collation, and where two strings bring different ones and neither prevails. */
export const undecidedCollation = 0;

/** A relation and all that inherit from it, each once. */
export function family(relation: Relation, catalog: Catalog): Relation[] {
  const children = relation.children.flatMap((id) => catalog.relation(id) ?? []);
  return [...new Set([relation, ...children.flatMap((child) => family(child, catalog))])];
}
