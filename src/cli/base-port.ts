/** Where `prifi testnet` starts counting. Scripts rely on 7000, but on macOS the AirPlay receiver holds that port. */
export const testnetBasePort = (platform: NodeJS.Platform): number => (platform === 'darwin' ? 7610 : 7000);
