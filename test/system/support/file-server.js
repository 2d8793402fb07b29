/** A program, so that it can run in a namespace. GET gives a file of the folder, and PUT answers with a hash. */
import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { basename, join } from 'node:path';

const [folder, host] = process.argv.slice(2);

const server = createServer({ requestTimeout: 0 }, (request, response) => {
  if (request.method === 'PUT') {
    const hash = createHash('sha256');
    request.on('data', (chunk) => hash.update(chunk)).on('end', () => response.end(hash.digest('hex')));
  } else {
    const file = join(folder, basename(request.url));
    createReadStream(file).pipe(response.setHeader('content-length', statSync(file).size));
  }
});
server.listen(0, host, () => console.log(server.address().port));
