/** Windows: a scheduled task. A client's runs in its user's session, and a server's from boot, with no password kept. */
import { win32 } from 'node:path';
import { commandOf, hasLauncher, xmlText, type Job, type Plan } from './plan.js';

/** As the C runtime splits a command line. A path holds no quote, and only backslashes before one are special. */
const argument = (word: string): string => `"${word.replace(/\\+$/, '$&$&')}"`;

function taskOf(job: Job): string {
  const { USERDOMAIN, SystemRoot = 'C:\\Windows' } = job.env;
  const user = xmlText(USERDOMAIN ? `${USERDOMAIN}\\${job.user}` : job.user);
  const atLogin = job.role === 'client';
  const trigger = atLogin ? `<LogonTrigger><UserId>${user}</UserId></LogonTrigger>` : '<BootTrigger/>';
  // A console program would show a window, and closing that would end it.
  const [host, words] = [win32.join(SystemRoot, 'System32', 'conhost.exe'), commandOf(job, job.role, '\\')];
  // By default a task stops on battery and after three days, and runs at a low priority.
  return `<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>PriFi ${job.role}</Description></RegistrationInfo>
  <Triggers>${trigger}</Triggers>
  <Principals>
    <Principal id="Owner">
      <UserId>${user}</UserId>
      <LogonType>${atLogin ? 'InteractiveToken' : 'S4U'}</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
  </Settings>
  <Actions Context="Owner">
    <Exec>
      <Command>${xmlText(host)}</Command>
      <Arguments>--headless ${xmlText(words.map(argument).join(' '))}</Arguments>
    </Exec>
  </Actions>
</Task>
`;
}

export function taskSchedulerPlan(job: Job): Plan {
  const name = `PriFi ${job.role}${job.suffix}`;
  const path = win32.join(job.home, 'task.xml');
  const roaming = job.env.APPDATA || win32.join(job.userFolder, 'AppData', 'Roaming');
  const open = commandOf(job, 'open', '\\').map(argument).join(' ').replaceAll('%', '%%');
  const launcher = {
    path: win32.join(roaming, 'Microsoft\\Windows\\Start Menu\\Programs', `PriFi${job.suffix}.cmd`),
    // The code page lets the next line hold any path.
    text: `@chcp 65001 >nul\r\n@${open} || pause\r\n`,
  };
  return {
    name,
    when: job.role === 'client' ? 'when you log in' : 'at boot',
    files: [{ path, text: taskOf(job), encoding: 'utf16le' }, ...(hasLauncher(job) ? [launcher] : [])],
    enable: [['schtasks', '/create', '/f', '/tn', name, '/xml', path]],
    start: [['schtasks', '/run', '/tn', name]],
    disable: [
      ['schtasks', '/end', '/tn', name],
      ['schtasks', '/delete', '/f', '/tn', name],
    ],
    isEnabled: ['schtasks', '/query', '/tn', name],
    log: undefined,
  };
}
