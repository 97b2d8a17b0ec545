/** What the compiler needs to know about the OIDs in a tree. */
export interface Catalog {
  type(id: number): Type;
  /** Finds a type of pg_catalog by its name. */
  builtin(name: string): Type;
  routine(id: number): Routine;
  operator(id: number): Routine;
  /** Finds a built-in function or operator by its signature. */
  find(signature: string): Routine;
  /** Returns undefined for Postgres's own relations. */
  relation(id: number): Relation | undefined;
  relationNamed(schema: string, name: string): Relation | undefined;
  collation(id: number): Collation;
}

export interface Type {
  readonly id: number;
  /** Its name if it is built in or from a known extension, else its kind: `anyenum`, `anyarray`, `record`, `other`. */
  readonly name: string;
  /** Its qualified and quoted name, for SQL that Postgres runs. */
  readonly reference: string;
  /** The underlying type if this is a domain, and otherwise the type itself. */
  readonly base: Type;
  /** An array's element type. */
  readonly element?: Type;
  /** The type of its arrays. */
  readonly array?: Type;
  /** The type of a range's or a multirange's bounds. */
  readonly subtype?: Type;
  /** A composite's fields. */
  readonly attributes?: readonly Attribute[];
  /** An enum's labels, in order. */
  readonly labels?: readonly string[];
  /** The character that separates its values in the text of an array. */
  readonly delimiter: string;
  /** True if a plain cast from text would refuse or alter its stored text, as with an opaque type or one that holds one. */
  readonly guardsInput: boolean;
  /** True if the source gave it its own operator class, so that it sorts and groups unlike other types of its kind. */
  readonly hasOwnOrder: boolean;
  /** True if the source gave it a cast to json, which `to_json` uses. */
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
  /** The key of its translation, such as `lpad(text,int4)`. Only built-in routines and known extensions have one. */
  readonly signature?: string;
  /** Its qualified and quoted name, for SQL that Postgres runs. */
  readonly reference: string;
  readonly isOperator: boolean;
  readonly result: Type;
  readonly returnsSet: boolean;
  readonly volatile: boolean;
  /** It is a function or an aggregate that is labelled STABLE. */
  readonly stable: boolean;
  /** Its OUT parameters, if it has several. */
  readonly outputs?: readonly Attribute[];
}

export interface Relation {
  readonly id: number;
  readonly schema: string;
  readonly name: string;
  readonly rowType: Type;
  readonly children: readonly number[];
  /** The numbers of the columns that its policies read, which no statement lists. Zero is the whole row. */
  readonly policyColumns: readonly number[];
}

export interface Collation {
  readonly reference: string;
  /** False if different strings may be equal. */
  readonly deterministic: boolean;
  /** `glibc` differs from `icu` in ignoring punctuation at first. `other` is an order that DuckDB lacks. */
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
/** Postgres uses this OID for a type without collations, and where two different collations conflict. */
export const undecidedCollation = 0;

/** Lists a relation and all its partitions or children at any depth, each once. */
export function family(relation: Relation, catalog: Catalog): Relation[] {
  const children = relation.children.flatMap((id) => catalog.relation(id) ?? []);
  return [...new Set([relation, ...children.flatMap((child) => family(child, catalog))])];
}

/** Whether a type matches, or one of its elements, bounds or fields at any depth. A domain counts as its base type. */
export function holdsType({ base }: Type, matches: (type: Type) => boolean): boolean {
  const parts = [base.element, base.subtype, ...(base.attributes ?? []).map(({ type }) => type)];
  return matches(base) || parts.some((part) => part !== undefined && holdsType(part, matches));
}
