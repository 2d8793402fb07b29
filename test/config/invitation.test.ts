import { invitationText, parseInvitation } from '../../src/config/parse/invitation.js';

const bytes = (length, value) => new Uint8Array(length).fill(value);
const made = (secret, address = '192.168.1.1:7610') =>
  invitationText({
    address,
    relay: bytes(32, 1),
    groupId: bytes(32, 2),
    signer: bytes(20, 3),
    expires: 1_900_000_000,
    secret: bytes(16, secret),
  });
const TEXT = made(4);
const wrapped = (width, lineEnd) => TEXT.match(new RegExp(`.{1,${width}}`, 'g')).join(lineEnd);

test.each([
  ['padded', `\n\t  ${TEXT}\u00a0\r\n`],
  ['wrapped', wrapped(9, '\r\n')],
  ['quoted in a reply', `On Monday, Ann wrote:\n> > ${wrapped(40, '\n> > ')}\n\nthanks again`],
  ['in a sentence', `run prifi join ${TEXT} and then start it`],
  ['in quotation marks and markup', `\u201c*\`${TEXT}\`*\u201d.`],
  ['in capitals, as from a QR code', TEXT.toUpperCase()],
  ['with dashes and invisible breaks', wrapped(7, '\u200b\u00ad').replaceAll('-', '\u2013')],
  ['in the source of a mail', `&gt; ${wrapped(70, '=\r\n<br>&gt;&nbsp;')}`],
  ['after a preview of itself', `${TEXT.slice(0, 50)}\u2026\n${TEXT}\n> ${TEXT}`],
])('an invitation works %s', (_, text) => {
  expect(invitationText(parseInvitation(text))).toBe(TEXT);
});

test('its length follows from its address, whatever that is', () => {
  for (let letters = 1; letters <= 250; letters++) {
    const text = made(4, `${'a'.repeat(letters)}:7610`);
    expect(invitationText(parseInvitation(`${text} and more`))).toBe(text);
  }
});

test('one that is cut anywhere says so, and one that is altered anywhere is refused', () => {
  for (let at = 14; at < TEXT.length; at++) {
    expect(() => parseInvitation(TEXT.slice(0, at))).toThrow('cut short');
    expect(() => parseInvitation(TEXT.slice(at))).toThrow('beginning is cut off');
    const altered = TEXT.slice(0, at) + (TEXT[at] === 'a' ? 'b' : 'a') + TEXT.slice(at + 1);
    expect(() => parseInvitation(altered)).toThrow(/cut short|cut or altered/);
  }
});

test.each([
  [`${TEXT}\n${made(5)}`, 'several invitations'],
  [TEXT.replace('prifi1', 'prifi2'), 'later release'],
  [made(4, 'no address'), 'no valid address'],
  ['prifi1-invite-'.repeat(100_000), 'cut or altered'],
])('other bad input says what is wrong: %#', (text, problem) => {
  expect(() => parseInvitation(text)).toThrow(problem);
});
