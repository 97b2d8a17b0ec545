/**
 * Everything that we assume about the layout of Postgres's memory: offsets into its structs, and the values of its C
 * constants. No other file may hold such a number.
 *
 * Each table stands under its C declaration, cut short after the last field that we use. The target is wasm32, where
 * pointers, `int`, `Oid` and enums take 4 bytes, and `Datum`, `double` and `int64` take 8.
 */

/** The one build that these numbers have been checked against, as `version()` names it. */
const checkedBuild = 'PostgreSQL 19.0 (PGlite 0.6.3) on wasm32';

/** Throws unless `program`, the contents of pglite.wasm, is that build. With another, a patch could corrupt memory. */
export function checkBuild(program: Buffer): void {
  if (program.includes(checkedBuild)) return;
  const [found = 'an unknown build'] =
    /PostgreSQL \S+ \(PGlite \S+\) on wasm\d+/.exec(program.toString('latin1')) ?? [];
  throw new Error(
    `The installed @electric-sql/pglite holds ${found}, but tarndb works only with ${checkedBuild}. ` +
      'Reinstall tarndb with the exact versions in its package.json.',
  );
}

/** OIDs from catalog/pg_proc.dat. */
export const functionOids = { heapTableAmHandler: 3, sqlValidator: 2248, textSortSupport: 3255, unnest: 2331 } as const;

/** `ProcedureRelationId`, in catalog/pg_proc.h. */
export const catalogOids = { pgProc: 1255 } as const;

/** `OBJECT_FUNCTION` of `enum ObjectType`, in nodes/parsenodes.h. */
export const objectType = { function: 19 } as const;

/** The 64-bit `ACL_SELECT` and `ACL_EXECUTE` of nodes/parsenodes.h, and `AclResult` and `AclMaskHow` of utils/acl.h. */
export const acl = { select: 0x2n, execute: 0x80n, ok: 0, noPrivilege: 1, all: 0, any: 1 } as const;

/** `OAT_FUNCTION_EXECUTE` of `enum ObjectAccessType`, in catalog/objectaccess.h. */
export const objectAccess = { functionExecute: 4 } as const;

/** `PGC_USERSET` of `enum GucContext`, in utils/guc.h. */
export const gucContext = { userSettable: 6 } as const;

/** `GUC_UNIT_KB`, in utils/guc.h. */
export const gucFlags = { kilobytes: 0x01000000 } as const;

/** `ERROR`, in utils/elog.h. */
export const errorLevel = 21;

/** `SECURITY_LOCAL_USERID_CHANGE` and `SECURITY_RESTRICTED_OPERATION`, in miscadmin.h. */
export const securityContext = { localUserIdChange: 0x1, restrictedOperation: 0x2 } as const;

/** PGlite leaves WebAssembly with this exit status when Postgres has raised an error and must recover from it. */
export const longJumpStatus = 100;

/** Values of `enum NodeTag`, in the generated nodes/nodetags.h. Every node starts with its tag. */
export const nodeTags = { list: 1, constant: 7, scalarArrayOpExpr: 20, arrayExpr: 35, query: 67 } as const;

/**
 * nodes/pg_list.h
 *
 *     typedef struct List {
 *       NodeTag   type;                //  0
 *       int       length, max_length;  //  4
 *       ListCell *elements;            // 12, where each cell is a pointer
 */
export const list = { length: 4, elements: 12, cellSize: 4 } as const;

/**
 * nodes/primnodes.h
 *
 *     typedef struct ScalarArrayOpExpr {
 *       Expr  xpr;                                    //  0
 *       Oid   opno, opfuncid, hashfuncid, negfuncid;  //  4
 *       bool  useOr;                                  // 20
 *       Oid   inputcollid;                            // 24
 *       List *args;                                   // 28
 */
export const scalarArrayOpExpr = { args: 28 } as const;

/**
 * nodes/primnodes.h
 *
 *     typedef struct FuncExpr {
 *       Expr xpr;                     //  0
 *       Oid  funcid, funcresulttype;  //  4
 *       bool funcretset;              // 12
 */
export const funcExpr = { returnsSet: 12 } as const;

/**
 * nodes/primnodes.h
 *
 *     typedef struct ArrayExpr {
 *       Expr  xpr;                                         //  0
 *       Oid   array_typeid, array_collid, element_typeid;  //  4
 *       List *elements;                                    // 16
 */
export const arrayExpr = { elements: 16 } as const;

/**
 * access/transam.h
 *
 *     typedef struct TransamVariablesData {
 *       Oid               nextOid;   //  0
 *       uint32            oidCount;  //  4
 *       FullTransactionId nextXid;   //  8, of which we read the low half
 */
export const transamVariables = { nextOid: 0, nextXid: 8 } as const;

/**
 * fmgr.h
 *
 *     typedef struct FmgrInfo {
 *       PGFunction fn_addr;  // 0, and the whole struct takes 28 bytes
 */
export const fmgrInfo = { address: 0, size: 28 } as const;

/**
 * fmgr.h
 *
 *     typedef struct FunctionCallInfoBaseData {
 *       FmgrInfo     *flinfo;       //  0
 *       Node         *context;      //  4
 *       Node         *resultinfo;   //  8
 *       Oid           fncollation;  // 12
 *       bool          isnull;       // 16
 *       short         nargs;        // 18
 *       NullableDatum args[];       // 24, each a struct { Datum value; bool isnull; }
 */
export const functionCallInfo = { flinfo: 0, resultInfo: 8, isNull: 16, firstValue: 24, firstIsNull: 32 } as const;

/**
 * nodes/execnodes.h
 *
 *     typedef struct ReturnSetInfo {
 *       NodeTag               type;          //  0
 *       ExprContext          *econtext;      //  4
 *       TupleDesc             expectedDesc;  //  8
 *       int                   allowedModes;  // 12
 *       SetFunctionReturnMode returnMode;    // 16
 *       ExprDoneCond          isDone;        // 20
 */
export const returnSetInfo = { isDone: 20 } as const;

/** `ExprMultipleResult` and `ExprEndResult` of `enum ExprDoneCond`, in nodes/execnodes.h. */
export const exprDoneCond = { multipleResult: 1, endResult: 2 } as const;

/**
 * varatt.h. On a little-endian machine, the header is the whole length shifted left past two flag bits.
 *
 *     struct {
 *       uint32 va_header;  // 0
 *       char   va_data[];  // 4
 *     } va_4byte;
 */
export const varlena = { data: 4, lengthShift: 2 } as const;

/**
 * access/tableam.h
 *
 *     typedef struct TableAmRoutine {
 *       NodeTag type;
 *       ...                          // 37 methods, from slot_callbacks to relation_size
 *       bool (*relation_needs_toast_table) (Relation rel);
 */
export const tableAmRoutine = { relationNeedsToastTable: 38 * 4 } as const;

/**
 * utils/pg_locale.h
 *
 *     struct pg_locale_struct {
 *       bool deterministic;                     //  0
 *       bool collate_is_c;                      //  1
 *       bool ctype_is_c;                        //  2
 *       bool is_default;                        //  3
 *       const struct collate_methods *collate;  //  4
 *       const struct ctype_methods *ctype;      //  8
 *       union {                                 // 12
 *         struct { const char *locale; bool casemap_full; } builtin;
 *         locale_t lt;
 *         struct { const char *locale; UCollator *ucol; UCaseMap *ucasemap; locale_t lt; } icu;
 *       };
 *     };
 */
export const localeStruct = {
  collateIsC: 1,
  ctypeIsC: 2,
  isDefault: 3,
  collate: 4,
  ctype: 8,
  name: 12,
  casemapFull: 16,
  size: 28,
} as const;

/**
 * utils/pg_locale.h
 *
 *     struct collate_methods {
 *       int    (*strncoll) (const char *a, size_t alen, const char *b, size_t blen, pg_locale_t);           //  0
 *       int    (*strcoll) (const char *a, const char *b, pg_locale_t);                                      //  4
 *       size_t (*strnxfrm) (char *dest, size_t destsize, const char *src, size_t srclen, pg_locale_t);      //  8
 *       size_t (*strxfrm) (...), (*strnxfrm_prefix) (...), (*strxfrm_prefix) (...);                         // 12
 *       bool   strxfrm_is_safe;                                                                             // 24
 */
export const collateMethods = { strncoll: 0, strcoll: 4, strnxfrm: 8, strxfrmIsSafe: 24 } as const;

/**
 * utils/pg_locale.h
 *
 *     struct ctype_methods {
 *       size_t (*strlower) (char *dest, size_t destsize, const char *src, size_t srclen, pg_locale_t);  // 0
 *       size_t (*strtitle) (char *dest, size_t destsize, const char *src, size_t srclen, pg_locale_t);  // 4
 */
export const ctypeMethods = { strtitle: 4 } as const;

/**
 * utils/sortsupport.h. The whole struct takes less than `size` bytes.
 *
 *     typedef struct SortSupportData {
 *       MemoryContext ssup_cxt;                        //  0
 *       Oid           ssup_collation;                  //  4
 *       bool          ssup_reverse, ssup_nulls_first;  //  8
 *       AttrNumber    ssup_attno;                      // 10
 *       void         *ssup_extra;                      // 12
 */
export const sortSupport = { context: 0, collation: 4, extra: 12, size: 64 } as const;

/**
 * utils/adt/varlena.c. This is what `ssup_extra` points to in a sort of text.
 *
 *     typedef struct {
 *       char            *buf1, *buf2;                                              //  0
 *       int              buflen1, buflen2, last_len1, last_len2, last_returned;    //  8
 *       bool             cache_blob, collate_c;                                    // 28
 *       Oid              typid;                                                    // 32
 *       hyperLogLogState abbr_card, full_card;                                     // 40, and 24 bytes each
 *       double           prop_card;                                                // 88
 *       pg_locale_t      locale;                                                   // 96
 *     } VarStringSortSupport;
 */
export const varStringSortSupport = { locale: 96 } as const;

/**
 * utils/guc_tables.h. The offsets count from the start of `struct config_generic`, which ends in a union that holds
 * this struct.
 *
 *     struct config_string {
 *       char              **variable;     //  96
 *       const char         *boot_val;     // 100
 *       GucStringCheckHook  check_hook;   // 104
 *       GucStringAssignHook assign_hook;  // 108
 */
export const stringSetting = { checkHook: 104, assignHook: 108 } as const;

/**
 * locale.h of musl, the C library
 *
 *     struct lconv {
 *       char *decimal_point, *thousands_sep, *grouping, *int_curr_symbol;                  //  0
 *       char *currency_symbol, *mon_decimal_point, *mon_thousands_sep, *mon_grouping;      // 16
 *       char *positive_sign, *negative_sign;                                               // 32
 *       char  int_frac_digits, frac_digits;                                                // 40
 *       char  p_cs_precedes, p_sep_by_space, n_cs_precedes, n_sep_by_space;                // 42
 *       char  p_sign_posn, n_sign_posn;                                                    // 46
 *       char  int_p_cs_precedes, ...;                                                      // 48, six in all
 *     };
 */
export const lconv = {
  symbol: 16,
  decimalPoint: 20,
  thousandsSeparator: 24,
  grouping: 28,
  positiveSign: 32,
  negativeSign: 36,
  fractionDigits: 41,
  positive: { symbolFirst: 42, spacing: 43, signPosition: 46 },
  negative: { symbolFirst: 44, spacing: 45, signPosition: 47 },
  size: 56,
} as const;
