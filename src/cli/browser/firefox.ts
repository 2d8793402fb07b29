/**
 * Starts Firefox so that it can reach the network only through the proxy. Its background requests are off, since
 * they would begin a lineage before the user does anything, and its anonymity set only shrinks (R17).
 */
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

export const firefox: Launcher = (profile, { host, port }) => {
  const preferences = {
    'network.proxy.socks': host,
    'network.proxy.socks_port': port,
    ...NO_WAY_AROUND,
    ...Object.fromEntries(ERRANDS_OFF.map((name) => [name, false])),
    ...QUIET_START,
  };
  const lines = Object.entries(preferences).map(
    ([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`,
  );
  return {
    files: { 'user.js': lines.join('') },
    // On Windows the first process would otherwise end at once, and the profile be removed under the browser.
    args: [
      '--no-remote',
      '--profile',
      profile,
      ...(process.platform === 'win32' ? ['--wait-for-browser'] : []),
    ],
    // Release builds ignore `services.settings.server` unless the first variable is set. The second stops crash
    // reports, which would bypass the proxy.
    env: { MOZ_REMOTE_SETTINGS_DEVTOOLS: '1', MOZ_CRASHREPORTER_DISABLE: '1' },
    reserved: /^(p|profile|profilemanager|createprofile|migration)$/i,
  };
};
