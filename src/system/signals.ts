/** The first signal asks for a polite end. It also removes the handlers, so that a second ends the process. */

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** The `reason` of the result is the signal's name. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const interrupt = (name: NodeJS.Signals): void => {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    controller.abort(name);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  return controller.signal;
}

/** These end a process that does not handle them. SIGQUIT is left alone, as the way to end one that hangs. */
const FATAL = ['SIGUSR2', 'SIGALRM', 'SIGVTALRM', 'SIGXCPU'] as const;

/** Such a signal still ends the process, but only after `lastWords`. One that has a handler already is left to it. */
export function beforeFatalSignal(lastWords: (name: string) => Promise<void>): void {
  if (process.platform === 'win32') return;
  for (const name of FATAL.filter((each) => process.listenerCount(each) === 0))
    process.once(name, () => void lastWords(name).then(() => process.kill(process.pid, name)));
}

export function aborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener('abort', () => resolve(), { once: true });
  });
}

/** Waits for the time or the signal, whichever comes first. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', done);
      resolve();
    };
    const timer = setTimeout(done, signal.aborted ? 0 : milliseconds);
    signal.addEventListener('abort', done);
  });
}
