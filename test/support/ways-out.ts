/**
 * Reads from a source file's syntax tree every way by which it could reach a network. Whatever is not known to be
 * harmless counts, so a new module or package shows too. It looks for mistakes, and not for code that is meant to hide.
 */
import ts from 'typescript';

/** Modules that can neither dial, resolve nor run other code. */
const HARMLESS_MODULES =
  /^(node:(buffer|crypto|events|fs|os|path|perf_hooks|timers|url|util|v8)(\/promises)?|@noble\/.*|ipaddr\.js|smol-toml)$/;
const HARMLESS_NAMES = {
  'node:net': /^isIP(v[46])?$/,
  'node:worker_threads':
    /^(parentPort|workerData|MessageChannel|receiveMessageOnPort|[gs]etEnvironmentData)$/,
};
const GLOBALS =
  /^(fetch|WebSocket|WebTransport|EventSource|XMLHttpRequest|navigator|global|globalThis|eval|Function|require)$/;
/** Members that load code, or that lead from a socket to its class, whatever object they are read from. */
const MEMBERS = /^(getBuiltinModule|_linkedBinding|dlopen|execve|mainModule|constructor)$/;

/** What an import or export declaration takes at run time. */
function namesIn(node) {
  const clause = ts.isImportDeclaration(node) ? node.importClause : node;
  if (clause?.isTypeOnly) return [];
  const list = (clause?.namedBindings ?? clause?.exportClause)?.elements;
  if (!list || clause.name) return ['*'];
  return list.filter(({ isTypeOnly }) => !isTypeOnly).map((each) => (each.propertyName ?? each.name).text);
}

/** Whether an identifier names a member or a declaration, and so is no use of a global. */
const isLabel = (node) => node.parent.name === node && !ts.isShorthandPropertyAssignment(node.parent);

/** `files` are the relative paths that it loads, and `ways` all else that matters. */
export function waysOut(source) {
  const [files, ways] = [new Set(), new Set()];
  const load = (module, names) => {
    if (module.startsWith('.')) files.add(module);
    else if (!HARMLESS_MODULES.test(module))
      for (const name of names) if (!HARMLESS_NAMES[module]?.test(name)) ways.add(`${module} ${name}`);
  };
  const visit = (node) => {
    if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) {
      const names = namesIn(node);
      if (node.moduleSpecifier && names.length > 0) load(node.moduleSpecifier.text, names);
      return;
    }
    if (ts.isTypeNode(node) && !ts.isExpressionWithTypeArguments(node)) return;
    if (ts.isImportEqualsDeclaration(node)) ways.add('require');
    if (ts.isCallExpression(node)) {
      const [argument] = node.arguments;
      const literal = argument && ts.isStringLiteralLike(argument) ? argument.text : undefined;
      const callee = node.expression.getText();
      if (callee === 'import' && literal) load(literal, ['*']);
      else if (callee === 'import' || /^(require|createRequire\(.*\))$/s.test(callee))
        ways.add(`${callee === 'import' ? callee : 'require'}(${literal ?? argument?.getText()})`);
      if (callee === 'require') return node.arguments.forEach(visit);
    }
    if (ts.isIdentifier(node) && GLOBALS.test(node.text) && !isLabel(node)) ways.add(node.text);
    if (ts.isPropertyAccessExpression(node) && node.getText() === 'process.binding')
      ways.add('process.binding');
    if ((ts.isIdentifier(node) || ts.isStringLiteralLike(node)) && MEMBERS.test(node.text))
      ways.add(node.text);
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile('source.ts', source, ts.ScriptTarget.Latest, true));
  return { files: [...files], ways: [...ways] };
}
