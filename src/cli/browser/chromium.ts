/**
 * Starts Chromium so that it can reach the network only through the proxy. Its background requests are off, since
 * they would begin a lineage before the user does anything, and its anonymity set only shrinks (R17).
 */
import { formatAddress } from '../../transport/address.js';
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
  'AutofillServerCommunication',
  'NetworkTimeServiceQuerying',
  'OptimizationHints',
  'Translate',
  'AimEnabled',
  'AimServerEligibilityEnabled',
  'PreconnectToSearch',
];

const PREFERENCES = {
  webrtc: { ip_handling_policy: 'disable_non_proxied_udp' },
  net: { network_prediction_options: 2 },
  alternate_error_pages: { enabled: false },
  browser: { enable_spellchecking: false },
  safebrowsing: { enabled: false },
  search: { suggest_enabled: false },
  signin: { allowed: false, allowed_on_next_startup: false },
  translate: { enabled: false },
  credentials_enable_service: false,
};

export const chromium: Launcher = (profile, proxy) => ({
  files: {
    'Default/Preferences': JSON.stringify(PREFERENCES),
    'Local State': JSON.stringify({ dns_over_https: { mode: 'off' }, background_mode: { enabled: false } }),
  },
  args: [
    `--user-data-dir=${profile}`,
    `--proxy-server=socks5://${formatAddress(proxy)}`,
    // Takes away the built-in exceptions, for loopback and for link-local addresses alike.
    '--proxy-bypass-list=<-loopback>',
    `--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE ${proxy.host}`,
    '--disable-quic',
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
  ],
  env: {},
  reserved: /proxy|^host-|quic|webrtc|^user-data-dir$|^profile-directory$|^(dis|en)able-features$/i,
});
