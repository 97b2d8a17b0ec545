import { type Arguments, anyForm, type Translation } from '../expressions/translation.ts';
import { fits } from '../values/decode.ts';
import { narrowed } from '../values/narrowing.ts';

/**
 * Lets a translation take numerics that are held as text, by narrowing them to decimals first. Where that has failed,
 * the translation gets the text, and must check for it.
 */
export function onNumerics(translation: Translation): Translation {
  return anyForm((args, call) => {
    const { context, type } = call;
    if (!fits(context, type)) return undefined;
    const operands = args.map((arg) => (arg.form.kind === 'text' ? narrowed(context, arg) : arg));
    return translation(operands as unknown as Arguments, call);
  });
}
