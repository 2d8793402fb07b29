// A folder over plain HTTP, on loopback. It prints each request's path and headers as a line of JSON.
import { readFile } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

createServer(({ url, rawHeaders }, response) => {
  console.log(JSON.stringify({ url, rawHeaders }));
  const isPage = url.endsWith('/');
  if (isPage) response.setHeader('content-type', 'text/html');
  readFile(join(process.argv[2], url, isPage ? 'index.html' : ''), (error, bytes) =>
    response.writeHead(error ? 404 : 200).end(bytes),
  );
}).listen(80, '127.0.0.1', () => console.log('listening'));
