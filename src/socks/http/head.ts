/**
 * The head of an HTTP/1 message (RFC 9112), in either direction. A head is always written afresh from what was parsed,
 * so the next reader cannot see other fields than this one did. Names keep their spelling and fields their order, or
 * a server could tell the proxy from the program behind it.
 *
 * Node's parser is to be had only inside its HTTP server and client. Those add fields, keep timers on the machine's
 * clock (R19), and can dial (R18).
 */
export type Field = readonly [name: string, value: string];

const END_OF_HEAD = /\n\r?\n/;
const FIELD = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\x80-\xff]*)$/;
const HOP_BY_HOP = /^(?:proxy-.*|keep-alive|te)$/i;
/** If these were dropped because `Connection` lists them, a body would become the next message. */
const ESSENTIAL = ['content-length', 'transfer-encoding', 'host'];

/** The offset after the empty line, if `text` has one. */
export function endOfHead(text: string): number | undefined {
  const end = END_OF_HEAD.exec(text);
  return end ? end.index + end[0].length : undefined;
}

/** Not `trim`, which also takes the byte A0 that ends some UTF-8 characters. */
function withoutBlanks(text: string): string {
  let [start, end] = [0, text.length];
  const blank = (at: number): boolean => text[at] === ' ' || text[at] === '\t';
  while (start < end && blank(start)) start++;
  while (start < end && blank(end - 1)) end--;
  return text.slice(start, end);
}

/** Undefined for a folded line, a blank before the colon, or a control character. */
export function parseField(line: string): Field | undefined {
  const [, name, value] = FIELD.exec(line) ?? [];
  return name === undefined || value === undefined ? undefined : [name, withoutBlanks(value)];
}

/** The fields of a whole head. Undefined if one is malformed. */
export function fieldsOf(head: string): Field[] | undefined {
  const fields = head.split(/\r?\n/).slice(1, -2).map(parseField);
  return fields.every((field) => field !== undefined) ? fields : undefined;
}

export const isNamed = ([name]: Field, wanted: string): boolean => name.toLowerCase() === wanted;

export const valuesOf = (fields: readonly Field[], name: string): string[] =>
  fields.filter((field) => isNamed(field, name)).map(([, value]) => value);

const itemsOf = (value: string): string[] => value.split(',').map(withoutBlanks);

/** The items of a field that is a list, in lower case. */
export const listOf = (fields: readonly Field[], name: string): string[] =>
  valuesOf(fields, name).flatMap((value) => itemsOf(value.toLowerCase()));

export const isHopByHop = ([name]: Field): boolean => HOP_BY_HOP.test(name);

/** Whether the sender of these fields means to use its connection again. */
export function persists(version: string, fields: readonly Field[]): boolean {
  const options = listOf(fields, 'connection');
  return !options.includes('close') && (version === '1.1' || options.includes('keep-alive'));
}

/** Drops what is meant for this hop alone (RFC 9110, 7.6.1). Of the options in `Connection`, only `kept` pass. */
export function endToEnd(fields: readonly Field[], kept: readonly string[]): Field[] {
  const listed = new Set(listOf(fields, 'connection'));
  return fields.flatMap((field): Field[] => {
    const name = field[0].toLowerCase();
    if (name === 'connection') {
      const options = itemsOf(field[1]).filter((option) => kept.includes(option.toLowerCase()));
      return options.length > 0 ? [[field[0], options.join(', ')]] : [];
    }
    if (name === 'upgrade') return kept.includes(name) ? [field] : [];
    return isHopByHop(field) || (listed.has(name) && !ESSENTIAL.includes(name)) ? [] : [field];
  });
}

export const writeHead = (firstLine: string, fields: readonly Field[]): Buffer =>
  Buffer.from(
    [firstLine, ...fields.map(([name, value]) => `${name}: ${value}`), '\r\n'].join('\r\n'),
    'latin1',
  );
