/** PriFi's entry in a Linux desktop's list of applications, by the Desktop Entry Specification. */

/** Quoting is undone after the escapes of every string, so a backslash is escaped twice. */
function execWord(word: string): string {
  const quoted = /^[\w./-]+$/.test(word) ? word : `"${word.replace(/["`$\\]/g, '\\$&')}"`;
  return quoted.replaceAll('\\', '\\\\').replaceAll('%', '%%');
}

/** `icon` is a path, or a name in the desktop's theme. */
export const desktopEntry = (command: readonly string[], icon: string): string => `[Desktop Entry]
Type=Application
Name=PriFi
Comment=Browse without your local network knowing that it is you
Exec=${command.map(execWord).join(' ')}
Icon=${icon.replaceAll('\\', '\\\\')}
Categories=Network;
Keywords=private;anonymous;browser;
Terminal=false
`;
