/** Changes to the text of a description. Each touches only the lines it must, so comments and layout survive. */
import { type Party, type Place, type Role } from '../../protocol/group/group.js';
import { equal } from '../../protocol/wire/bytes.js';
import { ConfigError } from '../errors.js';
import { keyText, type Card } from '../parse/card.js';
import { unpasted, startsWith, statementsOf, tomlValue, type Statement } from '../parse/toml.js';
import { suggestion, type Path } from '../parse/values.js';
import { entryText, parseDescription, placeText, timeText, type Description } from './description.js';

export interface Entry extends Party {
  readonly role: Role | 'invited';
  readonly expires?: number;
  readonly address?: string;
  readonly path: Path;
}

export type Outcome = 'added' | 'replaced' | 'unchanged';

export function entriesOf({ relay, guard, client, invited }: Description): Entry[] {
  return [
    ...(relay ? [{ ...relay, role: 'relay' as const, path: ['relay'] }] : []),
    ...guard.map((each, index) => ({ ...each, role: 'guard' as const, path: ['guard', index] })),
    ...client.map((each, index) => ({ ...each, role: 'client' as const, path: ['client', index] })),
    ...invited.map((each, index) => ({ ...each, role: 'invited' as const, path: ['invited', index] })),
  ];
}

export class Draft {
  /** The text before any change. */
  readonly original: string;
  #text: string;
  #entries: Entry[];

  constructor(
    text: string,
    private readonly file: string,
  ) {
    this.original = this.#text = unpasted(text.endsWith('\n') ? text : `${text}\n`);
    this.#entries = entriesOf(this.description());
  }

  get text(): string {
    return this.#text;
  }

  /** Throws if the text, as it stands, is no description. */
  description(): Description {
    return parseDescription(this.#text, this.file);
  }

  /** With `replace`, a card takes over the entry of its name, as after the loss of a key. */
  add(card: Card, replace: boolean): Outcome {
    const refuse = (problem: string, nextStep: string): ConfigError =>
      new ConfigError(`The ${card.role} "${card.name}" cannot be added: ${problem}.`, nextStep);
    const sameKey = this.#entries.find((entry) => equal(entry.key, card.key));
    if (sameKey?.name === card.name && sameKey.role === card.role) return 'unchanged';
    if (sameKey) {
      throw refuse(`the ${sameKey.role} "${sameKey.name}" has the same key`, 'Remove that one first.');
    }
    const old = this.#entries.find(
      ({ name, role }) => name === card.name || (role === 'relay' && card.role === 'relay'),
    );
    if (!old) {
      const index = this.#entries.filter(({ role }) => role === card.role).length;
      this.#entries.push({
        ...card,
        readmitted: 0,
        path: card.role === 'relay' ? ['relay'] : [card.role, index],
      });
      this.#text += entryText(card);
      return 'added';
    }
    if (old.role === 'invited') {
      throw refuse('that name is invited', `To withdraw the invitation, run "prifi group remove" first.`);
    }
    if (!replace || old.role !== card.role) {
      const nextStep =
        'If this card replaces a lost key, add --replace. If not, ask for a card with another name.';
      throw refuse(`the group already has the ${old.role} "${old.name}", with another key`, nextStep);
    }
    this.#set(old.path, 'name', card.name);
    this.#set(old.path, 'key', keyText(card.key));
    if (card.role !== 'client') this.#set(old.path, 'address', card.address);
    this.#entries = entriesOf(this.description());
    return 'replaced';
  }

  /** A name that is invited already gets the new place, which voids its earlier invitation. */
  invite(places: readonly Place[]): void {
    for (const place of places) {
      const old = this.#entries.find(({ name }) => name === place.name);
      if (old && old.role !== 'invited') {
        throw new ConfigError(
          `"${place.name}" cannot be invited: the group already has a ${old.role} of that name.`,
          'Choose another name. If their key is lost, or somebody else has used their invitation, run "prifi group remove" first.',
        );
      }
      if (old) {
        this.#set(old.path, 'key', keyText(place.key));
        this.#set(old.path, 'expires', timeText(place.expires));
      } else this.#text += placeText(place);
    }
    this.#entries = entriesOf(this.description());
  }

  /** Turns invited places into clients with these keys. They stay on the channels that list them. */
  enrol(members: readonly Party[]): void {
    const invited = this.#entries.filter(({ name }) => members.some((member) => member.name === name));
    // Last first, so that the paths of the others stay right.
    for (const { path } of invited.reverse()) this.#cut(path);
    for (const each of members)
      this.#text += entryText({ ...each, role: 'client', address: '' }, each.readmitted);
    this.#entries = entriesOf(this.description());
  }

  /** Also takes a client off the channels that list it. */
  remove(name: string): Entry {
    const entry = this.#named(name);
    this.#cut(entry.path);
    for (const [index, { members }] of this.description().channel.entries()) {
      const others = members?.filter((member) => member !== name);
      if (others?.length !== members?.length) this.#set(['channel', index], 'members', others);
    }
    this.#entries = entriesOf(this.description());
    return entry;
  }

  readmit(name: string, serial: number): Entry {
    const entry = this.#named(name);
    this.#set(entry.path, 'readmitted', serial);
    return entry;
  }

  #named(name: string): Entry {
    const entry = this.#entries.find((each) => each.name === name);
    if (entry) return entry;
    const names = this.#entries.map((each) => each.name);
    const nextStep = suggestion(name, names) ?? '"prifi group show" lists the names.';
    throw new ConfigError(`${this.file} has nobody named "${name}".`, nextStep);
  }

  #block(path: Path): { heading: Statement; fields: Statement[]; end: number } {
    const [heading, ...fields] = statementsOf(this.#text).filter((each) => startsWith(each.path, path));
    if (heading?.heading) return { heading, fields, end: (fields.at(-1) ?? heading).end };
    const problem = `${this.file} has this entry inline, and not under a heading of its own.`;
    throw new ConfigError(problem, 'Make the change in an editor.');
  }

  #cut(path: Path): void {
    const block = this.#block(path);
    const start = block.heading.start - (this.#text.endsWith('\n\n', block.heading.start) ? 1 : 0);
    this.#text = this.#text.slice(0, start) + this.#text.slice(block.end);
  }

  #set(path: Path, key: string, value: unknown): void {
    const block = this.#block(path);
    const { start, end } = block.fields.find((each) => each.path.at(-1) === key) ?? {
      ...block,
      start: block.end,
    };
    this.#text = `${this.#text.slice(0, start)}${key} = ${tomlValue(value)}\n${this.#text.slice(end)}`;
  }
}
