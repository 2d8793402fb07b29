// Real programs at the proxy port. Only the relay's host knows the mirror's name, and only its loopback reaches it.
import { mkdirSync, mkdtempSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { jest } from '@jest/globals';
import { Network, TEST_LIMIT_MS } from '../../harness/network.js';
import { until } from '../../harness/waiting.js';
import { Lab } from './support/namespaces.js';

jest.setTimeout(TEST_LIMIT_MS);

const MIRROR = 'http://mirror.example.org';
const [lab, network] = [new Lab(), new Network()];
let router, laptop, mirror, client;

const FILL_MIRROR = `
  echo hello > page
  mkdir -p package simple/some
  echo '{ "name": "some", "version": "1.0.0" }' > package/package.json
  tar czf some.tgz package
  echo '{ "name": "some", "versions": { "1.0.0": { "name": "some", "version": "1.0.0", "dist": { "tarball": "${MIRROR}/some.tgz" } } } }' > some
  for name in a b c; do
    head -c 100000 /dev/urandom > $name.deb
    printf 'Package: %s\\nVersion: 1\\nArchitecture: all\\nFilename: %s.deb\\nSize: 100000\\nSHA256: %s\\n\\n' $name $name $(sha256sum < $name.deb | cut -c-64)
  done > Packages
  mkdir some-1.dist-info
  printf 'Metadata-Version: 2.1\\nName: some\\nVersion: 1\\n' > some-1.dist-info/METADATA
  printf 'Wheel-Version: 1.0\\n' > some-1.dist-info/WHEEL
  python3 -m zipfile -c some-1-py3-none-any.whl some-1.dist-info
  echo '<!doctype html><a href="/some-1-py3-none-any.whl">some</a>' > simple/some/index.html`;

/** Each ends well only if it got its files, and uses none of this machine's settings. */
const TOOLS = {
  wget: `wget -q --no-config --tries=1 -O - ${MIRROR}/page ${MIRROR}/page | grep -c hello | grep -x 2`,
  apt: `mkdir -p etc/apt var/lib/apt/lists/partial
    echo 'deb [trusted=yes] ${MIRROR} ./' > etc/apt/sources.list
    echo "Dir \\"$PWD\\"; Dir::State::status \\"/dev/null\\"; APT::Sandbox::User root;" > settings
    export APT_CONFIG=settings; apt-get -qq update; apt-get -qq download a b c; ls a_1_all.deb b_1_all.deb c_1_all.deb`,
  npm: `npm install --prefix . --registry ${MIRROR} --no-audit --no-update-notifier some; ls node_modules/some`,
  pip: `PIP_CONFIG_FILE=/dev/null python3 -m pip -q --disable-pip-version-check download --trusted-host mirror.example.org -i ${MIRROR}/simple some; ls *.whl`,
};

function sh(host, line, more = {}) {
  const cwd = mkdtempSync(network.file('work-'));
  return host.run('sh', ['-ec', line], { cwd, env: { PATH: process.env.PATH, HOME: cwd, ...more } });
}

/** The headers of what the mirror was asked while `act` ran. `Connection` is for one hop, so programs vary it. */
async function headersDuring(act) {
  const { length } = mirror.output();
  await act();
  await router.run('curl', ['-qs', `${MIRROR}/end`]);
  await until('the journal', () => mirror.output().includes('"/end"', length));
  const requests = mirror.output().slice(length).trim().split('\n').slice(0, -1).map(JSON.parse);
  const names = requests.flatMap(({ rawHeaders }) => rawHeaders.filter((_, at) => at % 2 === 0));
  return new Set(names.map((name) => name.toLowerCase()).filter((name) => name !== 'connection'));
}

beforeAll(async () => {
  const lan = await lab.lan();
  router = await lan.host('10.77.0.1/24', { '/etc/hosts': '127.0.0.1 localhost mirror.example.org\n' });
  laptop = await lan.host('10.77.0.2/24');
  await network.write({ clients: 2, hosts: { relay: router, clients: [laptop, laptop] } });
  [client] = network.clients;
  const cwd = network.file('mirror');
  mkdirSync(cwd);
  await router.run('sh', ['-ec', FILL_MIRROR], { cwd });
  const script = fileURLToPath(new URL('support/mirror.js', import.meta.url));
  mirror = router.launch('mirror', process.execPath, [script, cwd]);
  await Promise.all([mirror.says(/listening/), network.start()]);
});

afterAll(async () => {
  await network.close();
  await lab.close();
});

test.each(Object.keys(TOOLS))(
  '%s works with http_proxy, and the server sees no header that it would not see directly',
  async (tool) => {
    const direct = await headersDuring(() => sh(router, TOOLS[tool]));
    const carried = await headersDuring(() =>
      sh(laptop, TOOLS[tool], { http_proxy: `http://${client.socks}` }),
    );
    expect(carried).toContain('host');
    expect(carried).toEqual(direct);
  },
);

test('torsocks reaches a host by name', async () => {
  const line = `torsocks -a 127.0.0.1 -P ${client.port} ${TOOLS.wget}`;
  expect(await sh(laptop, line)).toBe('2\n');
});

test("a browser's stray request to the port gets the help page", async () => {
  const line = `chromium --headless --no-sandbox --disable-gpu --user-data-dir=profile --dump-dom http://${client.socks}/`;
  expect(await sh(laptop, line)).toContain('not a web server');
});
