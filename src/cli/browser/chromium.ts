/**
 * Starts Chromium so that it can reach the network only through the proxy. Its background requests are off, since
 * they would begin a lineage before the user does anything, and its anonymity set only shrinks (R17).
 */
import { type Address, formatAddress } from '../../transport/address.js';
import { quoted } from '../output.js';
import type { Launcher } from './launch.js';

/**
 * The URL given to background services that cannot be turned off. Chromium blocks port 1 before it asks the
 * proxy.
 */
const NOWHERE = 'https://nowhere.invalid:1/';

const DISABLED_FEATURES = [
  // Looks for television sets by multicast.
  'MediaRouter',
  'DialMediaRouteProvider',
  // Lets a page make this machine join a multicast group, which the LAN sees. WebRTC gets no address to hide.
  'WebRtcHideLocalIpsWithMdns',
  // Tries the secure twin of the system's name server, without the proxy.
  'DnsOverHttpsUpgrade',
  'AutofillServerCommunication',
  'NetworkTimeServiceQuerying',
  'OptimizationHints',
  'Translate',
  'AimEnabled',
  'AimServerEligibilityEnabled',
  'PreconnectToSearch',
];

/** No leak rests on these: without them, some errands are run through the proxy. */
const PREFERENCES = {
  webrtc: { ip_handling_policy: 'disable_non_proxied_udp' },
  net: { network_prediction_options: 2 },
  alternate_error_pages: { enabled: false },
  // Elsewhere Chrome takes a home button that it did not set for tampering, and says so.
  browser: { enable_spellchecking: false, ...(process.platform === 'linux' && { show_home_button: true }) },
  safebrowsing: { enabled: false },
  search: { suggest_enabled: false },
  signin: { allowed: false, allowed_on_next_startup: false },
  translate: { enabled: false },
  credentials_enable_service: false,
};

const SAFE_FLAGS = `
  accept-lang app auto-open-devtools-for-tabs disable-dev-shm-usage disable-gpu disable-notifications
  disable-setuid-sandbox disable-software-rasterizer dump-dom enable-logging force-dark-mode force-device-scale-factor
  force-renderer-accessibility headless hide-scrollbars ignore-certificate-errors ignore-certificate-errors-spki-list
  incognito kiosk lang log-level mute-audio new-window no-default-browser-check no-first-run no-pdf-header-footer
  no-sandbox ozone-platform ozone-platform-hint password-store print-to-pdf remote-debugging-port screenshot
  start-fullscreen start-maximized timeout use-mock-keychain user-agent v version virtual-time-budget window-position
  window-size class display`;

const flags = (proxy: Address, enclosed = false): string[] => [
  `--proxy-server=socks5://${formatAddress(proxy)}`,
  // Takes away the built-in exceptions, for loopback and for link-local addresses alike.
  '--proxy-bypass-list=<-loopback>',
  // A call looks up its servers by itself.
  ...(enclosed ? [] : [`--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${proxy.host}`]),
  '--disable-quic',
  `--webrtc-ip-handling-policy=${enclosed ? 'default' : 'disable_non_proxied_udp'}`,
  // With no list, Windows logs in to any name without a dot, and so tells it the user's and the machine's name. An
  // empty list counts as none, and the relay can answer for any name: so this one has the blocked port.
  `--auth-server-allowlist=${new URL(NOWHERE).host}`,
  // A page that failed would load again by itself, and tie what follows a cool-down to what came before.
  '--disable-auto-reload',
  `--disable-features=${DISABLED_FEATURES.join(',')}`,
  '--disable-background-networking',
  '--disable-breakpad',
  '--disable-component-extensions-with-background-pages',
  '--disable-component-update',
  '--disable-default-apps',
  '--disable-domain-reliability',
  '--disable-extensions',
  '--disable-sync',
  '--no-default-browser-check',
  '--no-first-run',
  '--no-pings',
  `--component-updater=url-source=${NOWHERE}`,
  `--gaia-url=${NOWHERE}`,
  `--gcm-checkin-url=${NOWHERE}`,
  // Chromium refuses to start its sandbox as root.
  ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []),
];

export const chromium: Launcher = {
  launch: (profile, proxy, enclosed) => ({
    files: {
      'Default/Preferences': JSON.stringify(PREFERENCES),
      'Local State': JSON.stringify({ dns_over_https: { mode: 'off' }, background_mode: { enabled: false } }),
    },
    args: [`--user-data-dir=${profile}`, ...flags(proxy, enclosed)],
    env: {},
  }),
  settings: (proxy) => flags(proxy).map(quoted),
  safeFlags: SAFE_FLAGS.trim().split(/\s+/).sort(),
  overriding: /^CHROM(E|IUM)_\w*FLAGS/i,
};
