/** Every command and flag. Parsing, help and completion all come from this table. */
import type { Role } from '../protocol/group/group.js';
import { testnetBasePort } from './base-port.js';
import type { Command, CommandGroup, Option } from './command.js';

const text = (describe: string, more?: Partial<Option>): Option => ({ type: 'string', describe, ...more });
const number = (describe: string, more?: Partial<Option>): Option => ({ type: 'number', describe, ...more });
const flag = (describe: string): Option => ({ type: 'boolean', describe });

const home = text("The home folder (default: $PRIFI_HOME, else the platform's place for configuration)");
const json = flag('Print JSON');

/** Each of a role's flags overrides the setting of the same name. */
const node = (role: Role, describe: string, options: Command['options']): Command => ({
  usage: role,
  describe,
  options: {
    home,
    ...options,
    'log-level': text('debug, info, warn or error'),
    'log-format': text('text or json'),
  },
  load: async () => (await import('./commands/run.js')).run(role),
});

const signing = {
  home,
  relay: text("Dial the relay at this HOST:PORT, and not at the description's"),
  yes: flag('Do not ask, even if the file will cut connections'),
};

const GROUP: readonly Command[] = [
  {
    usage: 'init <name>',
    describe: "Make the administrator's key and an editable description",
    positionals: { name: text("The group's name") },
    options: { home, spare: flag('Make only a spare key for a group that exists, and print its card') },
    load: async () => (await import('./commands/group.js')).init,
  },
  {
    usage: 'add <cards..>',
    describe: 'Add nodes by their cards',
    positionals: { cards: text('A card, or a file of cards') },
    options: { home, replace: flag('Let a card take over the entry of its name, after a lost key') },
    load: async () => (await import('./commands/group.js')).add,
  },
  {
    usage: 'remove <name>',
    describe: 'Remove a node',
    positionals: { name: text("The node's name") },
    options: { home },
    load: async () => (await import('./commands/group.js')).remove,
  },
  {
    usage: 'show',
    describe: 'Show the description, with fingerprints',
    options: { home, json },
    load: async () => (await import('./commands/group.js')).show,
  },
  {
    usage: 'readmit <name>',
    describe: 'Let a convicted node back, with the next signed file',
    positionals: { name: text("The node's name") },
    options: { home },
    load: async () => (await import('./commands/group.js')).readmit,
  },
  {
    usage: 'sign',
    describe: 'Check the description, raise the serial and sign',
    options: {
      home,
      out: text('Where to write the signed group file', { required: true }),
      yes: { type: 'boolean', describe: 'Do not ask, even if the file will cut connections' },
    },
    load: async () => (await import('./commands/group-sign.js')).sign,
  },
  {
    usage: 'publish',
    describe: 'Sign, and hand the file to the running relay, which spreads it',
    options: signing,
    load: async () => (await import('./commands/group-publish.js')).publish,
  },
  {
    usage: 'invite <names..>',
    describe: 'Reserve a place for each name, publish, and print the invitations',
    positionals: { names: text("A new member's name") },
    options: {
      ...signing,
      days: number('How long the invitations can be used', { default: '7' }),
      qr: flag('Also draw each as a QR code'),
    },
    load: async () => (await import('./commands/group-publish.js')).invite,
  },
  {
    usage: 'appoint <card..>',
    describe: 'Name the spare key that can take over from this one, and publish',
    positionals: { card: text('What "prifi group init NAME --spare" printed') },
    options: { ...signing, out: text('Write the signed file here, and publish nothing') },
    load: async () => (await import('./commands/group-publish.js')).appoint,
  },
  {
    usage: 'take-over <file>',
    describe: "In a spare key's home: become the administrator, with the next signed file",
    positionals: { file: text('A signed group file that names this spare') },
    options: { home },
    load: async () => (await import('./commands/group.js')).takeOver,
  },
  {
    usage: 'recover <file>',
    describe: 'Rebuild the description from a signed group file',
    positionals: { file: text('The latest group file') },
    options: { home },
    load: async () => (await import('./commands/group.js')).recover,
  },
];

const SERVICE: readonly Command[] = [
  {
    usage: 'install',
    describe: "Start this home's node at login or boot",
    options: { home, print: flag('Change nothing, and show what would be written and run') },
    load: async () => (await import('./service/service.js')).install,
  },
  {
    usage: 'uninstall',
    describe: 'Stop the node, and no longer start it',
    options: { home },
    load: async () => (await import('./service/service.js')).uninstall,
  },
  {
    usage: 'status',
    describe: 'Say whether the node starts by itself, and whether it runs',
    options: { home, json },
    load: async () => (await import('./service/service.js')).status,
  },
];

const VPN: readonly Command[] = [
  {
    usage: 'up',
    describe: 'Carry all traffic through the client, and block it whenever that fails',
    options: { home, yes: flag('Do not ask') },
    load: async () => (await import('./vpn/vpn.js')).up,
  },
  {
    usage: 'down',
    describe: 'Restore the routes and the firewall',
    options: { home },
    load: async () => (await import('./vpn/vpn.js')).down,
  },
  {
    usage: 'pause',
    describe: "Let traffic go directly for a short time, to pass a network's login page",
    options: { home, seconds: number('How long', { default: '120' }), yes: flag('Do not ask') },
    load: async () => (await import('./vpn/vpn.js')).pause,
  },
  {
    usage: 'status',
    describe: 'Say whether traffic is carried, blocked or direct',
    options: { home, json },
    load: async () => (await import('./vpn/vpn.js')).status,
  },
];

export const COMMANDS: readonly (Command | CommandGroup)[] = [
  {
    usage: 'demo',
    describe: 'Try a whole network on this machine',
    options: {
      clients: number('How many clients', { default: '5' }),
      guards: number('How many guards', { default: '2' }),
      socks: text("The first client's SOCKS5 port (default: 127.0.0.1:1080, or a free port)"),
    },
    load: async () => (await import('./demo/demo.js')).demo,
  },
  node('client', "Run a user's node", {
    socks: text('The SOCKS5 port, as HOST:PORT on loopback'),
    relay: text('Dial the relay at this HOST:PORT, with the same pinned key'),
    downstream: text('auto, udp or tcp'),
    channel: text('The channel that carries traffic'),
    'min-anonymity': number('Carry nothing while hidden among fewer than this many'),
    strict: flag('When anonymity falls, wait for "prifi renew"'),
    'verify-shuffle': flag("Check the guards' shuffle proofs here too"),
    page: text("on, or off to start the member's page only when it is opened"),
  }),
  node('relay', "Run the router's node", {
    listen: text('HOST:PORT on the LAN'),
    broadcast: text('The broadcast address, auto or off'),
    dashboard: text('HOST:PORT on loopback, or off'),
  }),
  node('guard', "Run a remote server's node", { listen: text('HOST:PORT') }),
  {
    usage: 'open',
    describe: "Open the member's page, and start the client if it is not running",
    options: { home, print: flag('Open no browser, and print an address that works once') },
    load: async () => (await import('./page/open.js')).open,
  },
  {
    usage: 'accept',
    describe: 'Show a change that waits for your consent, and take it',
    options: { home, yes: flag('Do not ask') },
    load: async () => (await import('./commands/accept.js')).accept,
  },
  {
    usage: 'status',
    describe: 'Say what the running node is doing',
    options: { home, json, watch: flag('Keep it up to date until interrupted') },
    load: async () => (await import('./commands/status.js')).status,
  },
  {
    usage: 'ping',
    describe: 'Time anonymous echoes off the relay',
    options: {
      home,
      count: number('How many echoes', { default: '4' }),
      'interval-ms': number('The pause between echoes', { default: '200' }),
      json,
    },
    load: async () => (await import('./commands/ping.js')).ping,
  },
  {
    usage: 'renew [name]',
    describe: 'Start afresh within seconds, so that new traffic is not linked to old',
    positionals: { name: text('The persona, as "prifi status" lists it (default: the default one)') },
    options: { home },
    load: async () => (await import('./commands/renew.js')).renew,
  },
  {
    usage: 'finish',
    describe: 'Close all connections now, and let the client leave a few minutes later',
    options: { home },
    load: async () => (await import('./commands/finish.js')).finish,
  },
  {
    usage: 'browser',
    describe: 'Open a throw-away browser behind the proxy. Words after -- go to the browser',
    options: {
      home,
      browser: text('chromium, firefox, or the path of one (default: the first found)'),
      bookmarks: text('Keep bookmarks from now on, or forget them and keep none', {
        choices: ['keep', 'forget'],
      }),
      settings: text('chromium or firefox: open nothing, and print the settings for a profile that you keep'),
    },
    load: async () => (await import('./browser/browser.js')).browser,
  },
  { usage: 'vpn', describe: 'Send the whole machine through PriFi (Linux, as root)', commands: VPN },
  {
    usage: 'exec',
    describe: 'Linux: run the command after --, with the tunnel as its only way out',
    options: { home, desktop: flag('Let it use the display and sound') },
    load: async () => (await import('./exec/exec.js')).exec,
  },
  {
    usage: 'doctor',
    describe: 'Find what keeps the node from working, and say how to mend it',
    options: { home, json },
    load: async () => (await import('./doctor/doctor.js')).doctor,
  },
  {
    usage: 'init <role>',
    describe: "Make a node's home, and print its card",
    positionals: { role: text('What the node is', { choices: ['relay', 'guard', 'client'] }) },
    options: {
      home,
      name: text('A name that is unique in the group', { required: true }),
      address: text('For a relay or a guard, the HOST:PORT that others dial'),
      group: text(
        'For a relay or a guard, the code from "prifi group init": the group file then comes by itself',
      ),
    },
    load: async () => (await import('./commands/init.js')).init,
  },
  {
    usage: 'card',
    describe: "Print the node's card again",
    options: { home },
    load: async () => (await import('./commands/init.js')).card,
  },
  {
    usage: 'join <file..>',
    describe: 'Join a group by an invitation or a signed group file, or take a newer file',
    positionals: { file: text('The invitation, or a file that holds it or the group') },
    options: {
      home,
      yes: flag('Do not ask'),
      fingerprint: text('Refuse the file unless its administrator has this fingerprint'),
      replace: flag('Leave the pinned group for another'),
      relay: text("Dial the relay at this HOST:PORT, and not at the invitation's"),
    },
    load: async () => (await import('./commands/join.js')).join,
  },
  { usage: 'service', describe: 'Have the system start a node by itself', commands: SERVICE },
  { usage: 'group', describe: 'Administer a group', commands: GROUP },
  {
    usage: 'verify <file>',
    describe: 'Check saved evidence that a node cheated, offline',
    positionals: { file: text('The evidence file') },
    options: { json },
    load: async () => (await import('./commands/verify.js')).verify,
  },
  {
    usage: 'testnet <dir>',
    describe: 'Write the homes of a loopback network',
    positionals: { dir: text('Where to write them') },
    options: {
      clients: number('How many clients', { default: '5' }),
      guards: number('How many guards', { default: '2' }),
      'base-port': number('The first port; the last is this + 100 + clients', {
        default: String(testnetBasePort(process.platform)),
      }),
      json,
    },
    load: async () => (await import('./commands/testnet.js')).testnet,
  },
];
