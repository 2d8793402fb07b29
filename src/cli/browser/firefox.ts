/**
 * Starts Firefox so that it can reach the network only through the proxy. Its background requests are off, since
 * they would begin a lineage before the user does anything, and its anonymity set only shrinks (R17).
 */
import type { Address } from '../../transport/address.js';
import type { Launcher } from './launch.js';

const NO_WAY_AROUND = {
  'network.proxy.type': 1,
  'network.proxy.socks_version': 5,
  'network.proxy.socks_remote_dns': true,
  'network.proxy.socks5_remote_dns': true,
  'network.proxy.no_proxies_on': '',
  'network.proxy.allow_hijacking_localhost': true,
  'network.proxy.allow_bypass': false,
  'network.proxy.failover_direct': false,
  'network.dns.disabled': true,
  'network.dns.disablePrefetch': true,
  'network.dns.native_https_query': false,
  'network.trr.mode': 5,
  'network.http.http3.enable': false,
  'network.webtransport.enabled': false,
  'media.peerconnection.enabled': false,
};

/** Behind a proxy, Firefox finds no address for a call. So where the gateway is its only way out, it takes that for all. */
const ENCLOSED = {
  'network.proxy.type': 0,
  'network.dns.disabled': false,
  'media.peerconnection.enabled': true,
};

/** Each of these could log in to a site with the user's account on the machine. */
const NO_AMBIENT_CREDENTIALS = {
  'network.automatic-ntlm-auth.allow-non-fqdn': false,
  'network.automatic-ntlm-auth.trusted-uris': '',
  'network.negotiate-auth.allow-non-fqdn': false,
  'network.negotiate-auth.trusted-uris': '',
  'network.http.windows-sso.enabled': false,
  'network.http.microsoft-entra-sso.enabled': false,
};

const ERRANDS_OFF = [
  'app.normandy.enabled',
  'app.shield.optoutstudies.enabled',
  'app.update.auto',
  'browser.aboutwelcome.enabled',
  'browser.discovery.enabled',
  'browser.newtab.preload',
  'browser.newtabpage.enabled',
  'browser.newtabpage.activity-stream.feeds.system.topstories',
  'browser.newtabpage.activity-stream.feeds.system.topsites',
  'browser.newtabpage.activity-stream.showSponsored',
  'browser.newtabpage.activity-stream.showSponsoredTopSites',
  'browser.preonboarding.enabled',
  'browser.region.update.enabled',
  'browser.safebrowsing.blockedURIs.enabled',
  'browser.safebrowsing.downloads.enabled',
  'browser.safebrowsing.malware.enabled',
  'browser.safebrowsing.phishing.enabled',
  'browser.safebrowsing.update.enabled',
  'browser.search.suggest.enabled',
  'browser.search.update',
  'browser.shell.checkDefaultBrowser',
  'browser.topsites.contile.enabled',
  'browser.urlbar.quicksuggest.enabled',
  'browser.urlbar.speculativeConnect.enabled',
  'datareporting.healthreport.uploadEnabled',
  'datareporting.policy.dataSubmissionEnabled',
  'datareporting.usage.uploadEnabled',
  'dom.push.connection.enabled',
  // With this on, Firefox tries plain HTTP when HTTPS is slow, and then gives HTTPS up. The relay can make it
  // slow.
  'dom.security.https_only_mode_send_http_background_request',
  'extensions.blocklist.enabled',
  'extensions.getAddons.cache.enabled',
  'extensions.systemAddon.update.enabled',
  'extensions.update.enabled',
  'geo.enabled',
  'media.gmp-manager.updateEnabled',
  'network.captive-portal-service.enabled',
  'network.connectivity-service.enabled',
  'network.predictor.enabled',
  'network.prefetch-next',
];

const QUIET_START = {
  'browser.region.network.url': '',
  'browser.safebrowsing.provider.mozilla.updateURL': '',
  'browser.startup.homepage_override.mstone': 'ignore',
  'browser.startup.page': 0,
  'network.http.speculative-parallel-limit': 0,
  'services.settings.server': 'data:,#remote-settings-dummy/v1',
};

const SAFE_FLAGS = `
  browser class devtools display foreground headless height jsconsole kiosk marionette name new-instance new-tab
  new-window no-remote private private-window remote-debugging-port screenshot search url version width window-size`;

function preferences(call: 'pref' | 'user_pref', { host, port }: Address, enclosed = false): string[] {
  const values = {
    'network.proxy.socks': host,
    'network.proxy.socks_port': port,
    ...NO_WAY_AROUND,
    ...(enclosed && ENCLOSED),
    ...NO_AMBIENT_CREDENTIALS,
    ...Object.fromEntries(ERRANDS_OFF.map((name) => [name, false])),
    ...QUIET_START,
  };
  return Object.entries(values).map(([name, value]) => `${call}("${name}", ${JSON.stringify(value)});`);
}

export const firefox: Launcher = {
  launch: (profile, proxy, enclosed) => ({
    files: { 'user.js': `${preferences('user_pref', proxy, enclosed).join('\n')}\n` },
    // On Windows the first process would otherwise end at once.
    args: [
      '--no-remote',
      '--profile',
      profile,
      ...(process.platform === 'win32' ? ['--wait-for-browser'] : []),
    ],
    env: {
      // Firefox has no flag for its proxy. These defaults hold in any profile, even one without `user.js`.
      MOZ_DEFAULT_PREFS: preferences('pref', proxy, enclosed).join(''),
      // Release builds ignore `services.settings.server` without this.
      MOZ_REMOTE_SETTINGS_DEVTOOLS: '1',
      // Crash reports would bypass the proxy.
      MOZ_CRASHREPORTER_DISABLE: '1',
    },
  }),
  settings: (proxy) => preferences('user_pref', proxy),
  safeFlags: SAFE_FLAGS.trim().split(/\s+/),
  overriding: /^(XRE_|XUL_APP_FILE$|SELECTABLE_PROFILE_|MOZ_RESET_PROFILE_)/i,
};
